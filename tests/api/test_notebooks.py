import msgspec
import numpy as np
import pytest

import qreactive
from qreactive import studies
from tests.books import paper, replayed
from tests.support import market, run

pytestmark = pytest.mark.slow


def test_results_have_a_short_text_a_rich_view_a_table_and_a_plot(days):
    result = qreactive.replay(days[0])
    brief = {"runs": 20, "slice_seconds": 10}
    shown = [
        result,
        result.models["XYZ"],
        paper("france-telecom"),
        studies.tca(result, slices=2, **brief),
        studies.impact(result, sizes=[1, 5], **brief),
        qreactive.backtest(days[0], deadline=10),
    ]
    for one in shown:
        assert len(repr(one)) < 400 and "<table" in one._repr_html_()
        assert len(one._repr_html_()) < 10_000
        assert len(one.to_frame()) >= 4
        assert len(one.plot().to_dict()["data"]) >= 4
    model = result.models["XYZ"]
    assert max(len(repr(part)) for part in (model.table, model.memory, result.summary)) < 400


def test_a_models_table_agrees_with_the_exact_solution():
    model = msgspec.structs.replace(paper("france-telecom"), events=1e6)  # worth many paths
    table = (
        model.to_frame().query("3500 < bid_size < 15000 and 3500 < ask_size < 15000").reset_index()
    )
    table = table.sample(6, random_state=0)
    exact = qreactive.probability(
        model, *(np.rint(table[f"{s}_size"] / 836) * 836 for s in ("bid", "ask"))
    )
    for name in ("p_up", "p_fill_bid", "p_fill_ask"):
        assert table[name].to_numpy() == pytest.approx(getattr(exact, name), abs=0.05)


@pytest.mark.long
def test_probability_takes_arrays():
    model = replayed("ESH4").models["ESH4"]
    found = qreactive.probability(model, [[5], [20]], [0, 10, np.nan])
    one = qreactive.probability(model, 20, 10)
    assert (found.p_up[1, 1], found.p_fill_ask[1, 1]) == (one.p_up, one.p_fill_ask)
    assert np.isnan(found.p_up).tolist() == [[True, False, True]] * 2
    many = qreactive.probability(model, np.arange(1, 41), 10)
    assert many.p_up[19] == pytest.approx(one.p_up, abs=4 * many.error) and many.error > one.error
    with pytest.raises(qreactive.QReactiveError, match="arrays of one shape"):
        qreactive.probability(model, [1, 2], [1, 2, 3])


def test_what_the_command_warns_of_is_a_warning_at_the_callers_line():
    with pytest.warns(qreactive.QReactiveWarning, match="does not suit the model") as caught:
        result = qreactive.replay(market("SH601825"))
    assert caught[0].filename == __file__
    for ask in (
        lambda: qreactive.probability(result, 100, 100),
        lambda: qreactive.simulate(result, 1),
        lambda: studies.tca(result, runs=2, slices=1),
    ):
        with pytest.warns(qreactive.QReactiveWarning, match="does not suit"):
            ask()


def test_pages_open_with_their_answer_in_lots(days, tmp_path):
    result = qreactive.replay(days[0])
    page = studies.report(result, tmp_path)["XYZ"].read_text()
    order = [
        "Its forecasts of a fill were",
        "<h2>Scoreboard",
        "What the memory model predicts",
        "<h2>Intensities",
    ]
    assert sorted(order, key=page.index) == order
    run("replay", days[0], days[3], "--out", out := tmp_path / "out")
    assert "choose a symbol from NEW, XYZ" in run("tca", out).stderr
    brief = "--symbol", "XYZ", "--runs", 10, "--side", "ask", "--out", tmp_path / "page.html"
    for arguments, opening in (
        (("tca", out, "--lots", 500, "--slices", 2), "To sell 500 lots of XYZ in 20 min"),
        (("impact", out, "--sizes", 2), "Selling "),
    ):
        assert run(*arguments, *brief).stdout.startswith(opening)
        page = (tmp_path / "page.html").read_text()
        assert f"<strong>{opening}" in page and "T1 joins the best queue" in page
