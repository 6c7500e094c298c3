import json

import msgspec
import pytest
from typer.testing import CliRunner

from qreactive import studies
from qreactive.analysis.surfaces import PriceGauge
from qreactive.cli.app import app
from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.simulated.demo import demo_source
from qreactive.storage.model_files import file_name, save_model
from tests.analysis.support import SMALL, demo_model, estimated
from tests.browser import SCREENS, cut_off, swipe_up
from tests.support import market

AWKWARD = "../A/B</script><b>&amp;"
DRAWN = """() => [...document.querySelectorAll("figure")].map((figure) => [
    figure.querySelector("figcaption").textContent,
    figure.querySelectorAll(".js-line, .point, image, .contourlevel").length])"""

OUT_OF_FRAME = """() => [...document.querySelectorAll(".chart")].filter(({ data, layout }) => {
    const [low, high] = layout.yaxis.range.map((y) => (layout.yaxis.type === "log" ? 10 ** y : y));
    const lines = data.filter(({ mode }) => mode?.includes("lines"));
    return lines.some(({ y }) => y.some((one) => one != null && (one < low || one > high)));
}).map((chart) => chart.previousSibling.textContent)"""


@pytest.fixture(autouse=True)
def short_calibrations(monkeypatch):
    measure = PriceGauge.measure
    monkeypatch.setattr(PriceGauge, "measure", lambda g, t, r, n: measure(g, t, r, n / 20))


def opened(browser, path):
    """The page's text, and how many marks each chart has. It may neither fail nor fetch."""
    page, faults = browser.new_page(offline=True, **SCREENS["phone"]), []
    page.on("pageerror", faults.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r))
    page.goto(path.as_uri())
    page.wait_for_function("document.querySelectorAll('.chart:not(.js-plotly-plot)').length == 0")
    assert (cut_off(page), page.evaluate(OUT_OF_FRAME)) == ([], [])
    assert swipe_up(page, page.locator(".chart").first) > 30
    page.set_viewport_size(SCREENS["laptop"]["viewport"])
    page.evaluate("Promise.all([...document.querySelectorAll('.chart')].map(Plotly.Plots.resize))")
    text, charts = page.inner_text("main"), page.evaluate(DRAWN)
    assert (cut_off(page), faults) == ([], [])
    page.close()
    return text, charts


def invoke(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize("symbol", ["ESH4", "SH600961"])
def test_a_real_session_gets_every_figure(browser, tmp_path, symbol):
    invoke("replay", market(symbol), "--out", tmp_path)
    path = tmp_path / "reports" / f"{symbol}.html"
    assert invoke("report", tmp_path) == f"{path}\n"
    text, charts = opened(browser, path)
    assert text.split("\n")[1] == f"{symbol} suits the model."
    assert "The volatility over 10s" in text
    assert "By the spread" in text
    assert "nan" not in text.lower().split()
    scores = json.loads((tmp_path / "summary.json").read_text())["symbols"][symbol]["scoreboard"]
    assert all(f"{score['brier']:.4f}" in text for score in scores if not score["slope"])
    assert len(charts) == 3 + 4 + 15 + 3 + 8 + 3 + 2 + len(scores)
    assert [title for title, marks in charts if not marks] == []


def test_a_symbol_is_text_and_a_poor_feed_is_named(browser, tmp_path):
    poor = {"symbol": AWKWARD, "has_trades": False, "conflated": True}
    model = estimated(demo_source(duration=400), "SIM-STOCK", levels=1, model="IIb")
    save_model(msgspec.structs.replace(model, **poor), tmp_path / "models" / file_name(AWKWARD))
    (path,) = studies.report(tmp_path).values()
    assert path.parent == tmp_path / "reports"
    text, _ = opened(browser, path)
    assert f"{AWKWARD} does not suit the model." in text
    for phrase in ("too little data", "was conflated", "had no trades", "too short to calibrate"):
        assert phrase in text


def test_a_few_seconds_of_data_still_get_their_verdict(tmp_path):
    save_model(demo_model(2), tmp_path / "model.json")
    studies.report(tmp_path / "model.json", tmp_path / "page.html")
    assert "Too few events were seen" in (tmp_path / "page.html").read_text()


def test_what_is_no_replay_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="no model in this folder"):
        studies.report(tmp_path)
    save_model(SMALL, tmp_path / "X.json")
    with pytest.raises(InputError, match="no data behind it"):
        studies.report(tmp_path)
    with pytest.raises(OptionError, match="no symbol 'Y', only X"):
        studies.report(tmp_path, symbol="Y")
    for text, cause in (("{", "no replay's summary"), ("{}", "no replay's"), ('{"format":9}', "9")):
        (tmp_path / "summary.json").write_text(text)
        with pytest.raises(InputError, match=cause):
            studies.report(tmp_path)
    assert not (tmp_path / "reports").exists()


@pytest.mark.parametrize("command", ["tca", "impact"])
def test_a_study_prints_and_draws_the_same_figures(browser, tmp_path, command):
    save_model(msgspec.structs.replace(SMALL, symbol=AWKWARD), tmp_path / "model.json")
    arguments = (command, tmp_path / "model.json", "--runs", 40, "--slice-seconds", 20)
    printed = invoke(*arguments, "--out", tmp_path / "study.html")
    data = json.loads(invoke(*arguments, "--json"))
    last = data["costs"][-1]["slippage"]["vwap"]["ticks"] if command == "tca" else None
    figure = "{mean:+.3f} ± {error:.3f}".format(**last or data["profiles"][-1]["final"])
    text, charts = opened(browser, tmp_path / "study.html")
    assert figure in printed
    assert figure in text
    assert text.startswith(AWKWARD)
    assert [marks > 0 for _, marks in charts] == [True] * 4
