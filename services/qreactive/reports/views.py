"""How results show themselves in a notebook. `messages.display` calls these, once it needs one."""

from qreactive.execution.backtest.results import Backtest
from qreactive.execution.review import Review
from qreactive.execution.simulated.costs import CostStudy
from qreactive.execution.simulated.impact import ImpactStudy
from qreactive.messages.display import Figure
from qreactive.messages.models import ModelRecord
from qreactive.messages.summaries import Summary
from qreactive.reports import charts, review
from qreactive.reports.backtest import latency_chart, verdict
from qreactive.reports.model import model_charts, model_facts, probability_table
from qreactive.reports.scores import reliability_charts
from qreactive.reports.studies import density_charts, impact_charts
from qreactive.reports.study_answers import answer

__all__ = ["figure", "headline", "model_facts", "probability_table"]


def figure(result: ModelRecord | Summary | Backtest | CostStudy | ImpactStudy) -> Figure:
    match result:
        case ModelRecord():
            return charts.figure(model_charts(result), 3)
        case Summary():
            return charts.figure(reliability_charts(result), 3)
        case Backtest():
            return charts.figure([latency_chart(result, one) for one in result.symbols.values()])
        case CostStudy():
            return charts.figure(density_charts(result))
    return charts.figure(impact_charts(result))


def headline(result: Backtest | Review | CostStudy | ImpactStudy) -> str:
    if isinstance(result, Review):
        return " ".join(map(review.verdict, result.symbols.values()))
    if isinstance(result, Backtest):
        return " ".join(map(verdict, result.symbols.values()))
    return answer(result)[0]
