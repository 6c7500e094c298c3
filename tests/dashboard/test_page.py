"""The page in a real browser."""

import re
from urllib.parse import urlsplit

from playwright.sync_api import expect

from qreactive.bus.exposure import Exposure
from qreactive.dashboard.board import Board
from qreactive.dashboard.server import served
from tests.browser import cut_off
from tests.dashboard.market import FUTURE, ODD_SYMBOLS, STOCK, early, newest_signal, play, sent
from tests.dashboard.pages import allow, percent, visit

# How many of a canvas's pixels have exactly one of the page's colours.
PIXELS = """([id, name]) => {
  const canvas = document.getElementById(id);
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const {data} = copy.getImageData(0, 0, canvas.width, canvas.height);
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
  const rgb = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  let count = 0;
  for (let at = 0; at < data.length; at += 4) count += rgb.every((v, n) => data[at + n] === v);
  return count;
}"""


def test_it_shows_the_chosen_symbols_market(address, page):
    visit(page, address)
    expect(page.locator("#p-up")).to_have_text(percent(newest_signal(FUTURE)["p_up"]))
    page.select_option("#symbol", STOCK)
    signal = newest_signal()
    expect(page.locator("#p-up")).to_have_text(percent(signal["p_up"]))
    assert page.url.endswith(f"?symbol={STOCK}")
    expect(page.locator("body")).to_have_attribute("data-status", "ok")
    expect(page.locator("#mid")).to_have_text(f"{(signal['bid'] + signal['ask']) / 2:.3f}")
    for side, best in (("bid", 0), ("ask", -1)):
        row = page.locator(f"#ladder .{side}").nth(best)
        expect(row.locator("span")).to_have_text(
            [f"{signal[side]:.2f}", f"{signal[f'{side}_size']:,.0f}"]
        )
        expect(page.locator(f"#fills [value=_10s] .{side}")).to_have_text(
            percent(signal[f"p_fill_{side}_10s"])
        )
    score = sent("scoreboard")[-1].targets[1]
    expect(page.locator("#scores [value=fill]")).to_contain_text(f"{score.brier:.3f}")
    page.click("#scores [value=fill]")
    expect(page.locator("#reliability-note")).to_have_text(re.compile(r"^Fill: .* ± "))
    expect(page.locator("#facts")).to_contain_text(f"memory #{signal['model_version']}")

    page.select_option("#context", "Opposite queue small")
    page.hover("#history")
    expect(page.locator("#history-note")).to_have_text(re.compile(r"09:3\d:\d\d\.\d+ · ok"))
    page.hover("#curves")
    page.hover("#reliability")
    drawn = {"history": "text bid ask", "curves": "limit cancel market", "reliability": "accent"}
    for canvas, colours in drawn.items():
        for colour in colours.split():
            assert page.evaluate(PIXELS, [canvas, colour]) > 100, (canvas, colour)
    for width in (1920, 1260, 900, 710):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("() => new Promise((done) => setTimeout(done, 50, true))")
        assert cut_off(page) == []


def test_it_looks_as_untrustworthy_as_its_data_is(page, clock, errors):
    def look():
        return page.evaluate(
            """[getComputedStyle(document.querySelector("header")).backgroundColor,
                getComputedStyle(document.querySelector(".now")).opacity]"""
        )

    board, looks = Board(clock=clock), {}

    def becomes(status):
        expect(page.locator("#status")).to_have_text(re.compile(f"^{status}"))
        looks[status] = look()

    with served(board, Exposure(), 0) as address:
        visit(page, address)
        becomes("waiting")
        play(board, early(), rename=STOCK)
        becomes("warming up")
        play(board)
        becomes("ok")
        clock.now = 30
        becomes("stale")
        expect(page.locator("#reason")).to_have_text("no signal for 30 s")
        expect(page.locator("#p-up")).to_have_text("\N{EN DASH}")
        play(board)
        becomes("ok")
    becomes("offline")
    expect(page.locator("#p-up")).to_have_text("\N{EN DASH}")
    with served(board, Exposure(), urlsplit(address).port):
        becomes("ok")
        page.goto("about:blank")
    header, opacity = looks.pop("ok")
    assert opacity == "1"
    assert all(other != header and float(faded) < 0.6 for other, faded in looks.values())
    allow(errors, "ERR_CONNECTION|ERR_EMPTY_RESPONSE")


def test_odd_symbols_stay_text(address, board, page):
    for name in ODD_SYMBOLS:
        play(board, rename=name)
    visit(page, address, symbol="<b>nothing</b>")
    expect(page.locator("#reason")).to_have_text("no data for <b>nothing</b> so far")
    for name in ODD_SYMBOLS:
        page.select_option("#symbol", label=name)
        expect(page).to_have_title(f"{name} · up {percent(newest_signal()['p_up'])}")
    assert page.locator("body script, body img:not(.brand img)").count() == 0


def test_it_asks_for_the_token_and_the_docs_can_try_a_route(board, page, errors):
    with served(board, Exposure(token="secret"), 0) as address:
        visit(page, address)
        for token, words in (("wrong", "asks for its token"), ("secret", "was refused")):
            expect(page.locator("dialog")).to_contain_text(words)
            page.fill("#token", token)
            page.keyboard.press("Enter")
        expect(page.locator("body")).to_have_attribute("data-status", "ok")

        page.click("text=API")
        for route in ("signals", "stream"):
            section = page.locator("section", has_text=f"GET /v1/{route}")
            section.locator("input").fill(STOCK)
            section.locator("button").click()
            expect(section.locator("pre")).to_contain_text(f'"seq": {newest_signal()["seq"]}')
        page.goto("about:blank")
    allow(errors, "status of 401")
