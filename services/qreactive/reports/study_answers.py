"""What a cost or an impact study found, in plain words and in lots."""

import math

from qreactive.execution.estimates import Estimate
from qreactive.execution.simulated.costs import Costs, CostStudy
from qreactive.execution.simulated.impact import ImpactStudy
from qreactive.execution.simulated.runner import Setup, share_in_words
from qreactive.model.intervals import Z95
from qreactive.reports.page import amount


def answer(study: CostStudy | ImpactStudy) -> list[str]:
    """The answer first, then what else there is to say."""
    return _of_costs(study) if isinstance(study, CostStudy) else _of_impact(study)


def symbol_of(setup: Setup) -> str:
    return setup.symbol if setup.symbol.isprintable() else repr(setup.symbol)


def _of_costs(study: CostStudy) -> list[str]:
    setup, ranked = study.setup, sorted(study.costs, key=lambda costs: _paid(costs).mean)
    best, lots = ranked[0], amount(study.quantity_aes * setup.aes_lots)
    minutes = len(best.slices) * setup.slice_seconds / 60
    lines = [
        f"To {setup.side} {lots} lots of {symbol_of(setup)} in {minutes:.4g} min, {_name(best)} "
        f"costs {'least: ' * (len(ranked) > 1)}{_ticks(_paid(best))} a lot against the mid at the "
        "start.",
        f"Limit orders fill {best.passive_rate.mean:.0%} of it. The cost of one such order has a "
        f"standard deviation of {best.slippage['arrival'].deviation_ticks:.3g} ticks.",
        f"The order is {share_in_words(study.volume_share)}.",
    ]
    for second in ranked[1:2]:
        gap = Estimate.of(best.slippage["arrival"].by_run - second.slippage["arrival"].by_run)
        noise = "more than" if gap.mean > Z95 * gap.error else "within"
        lines.append(
            f"{_name(second)} comes next, {_ticks(gap)} dearer, which is {noise} the noise."
        )
    return lines


def _of_impact(study: ImpactStudy) -> list[str]:
    setup, lines = study.setup, []
    verb, way = ("Buying", "up") if setup.side == "buy" else ("Selling", "down")
    sign = 1 if setup.side == "buy" else -1
    for tactic, profiles in study.by_tactic().items():
        largest, lots = profiles[-1], amount(profiles[-1].quantity_aes * setup.aes_lots)
        final, left = (
            Estimate(sign * one.mean, one.error) for one in (largest.final, largest.after[-1])
        )
        lines.append(
            f"{verb} {lots} lots of {symbol_of(setup)} in {setup.slice_seconds:g} s with {tactic} "
            f"moves the mid {way} by {_ticks(final)}. {study.times_after[-1]:g} s later, "
            f"{_ticks(left)} are left. That size is {share_in_words(largest.volume_share)}."
        )
    return lines


def _paid(costs: Costs) -> Estimate:
    gain = costs.slippage["arrival"].ticks
    return Estimate(-gain.mean, gain.error)


def _name(costs: Costs) -> str:
    return f"{costs.tactic} on schedule {costs.schedule}"


def _ticks(estimate: Estimate) -> str:
    decimals = 2
    if estimate.error:
        decimals = min(max(1 - math.floor(math.log10(estimate.error)), 1), 3)
    return f"{estimate.mean:.{decimals}f} ± {estimate.error:.{decimals}f} ticks"
