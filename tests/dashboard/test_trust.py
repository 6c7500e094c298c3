"""On a laptop and a phone, nothing is cut off, or looks better or fresher than it is."""

import json
import re
import threading
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from qreactive.bus.exposure import Exposure
from qreactive.dashboard.board import Board
from qreactive.dashboard.server import served
from qreactive.messages.advice import Advice
from qreactive.messages.orders import OrderUpdate
from qreactive.predictor.background import BACKGROUND
from tests.browser import SCREENS, cut_off, swipe_up
from tests.dashboard.market import FUTURE, STOCK, later_books, newest_signal, play, sent, tape
from tests.dashboard.pages import allow, percent, visit

BRIGHTNESS = """(one) => {
  let all = 1;
  for (; one; one = one.parentElement) all *= getComputedStyle(one).opacity;
  return all;
}"""
on_both = pytest.mark.parametrize("screen", SCREENS)


def opened(page, address, symbol=STOCK):
    visit(page, address, symbol=symbol)
    expect(page.locator("[name=size]")).not_to_have_value("")


def ask(page, **fields):
    for name, text in fields.items():
        page.fill(f"[name={name}]", text)
    with page.expect_response("**/page/answer?*") as response:
        page.click("#order button")
    return response.value.json()


def resting(name, **more):
    terms = {"side": "buy", "price": newest_signal()["bid"], "remaining": 300, "ahead": 1200}
    update = {"symbol": STOCK, "order_id": name, "seq": 0, "ts_ns": 0, "state": "resting"}
    return OrderUpdate(**update | terms | {"advice": Advice("keep", None, 0.1, [])} | more)


@on_both
def test_an_answer_is_the_apis_and_a_mistake_gets_its_error_alone(
    address, api, board, page, errors
):
    board.on_order(resting("a-long-name-" * 5, shown=True, reason="it is out of sight " * 8))
    opened(page, address)
    page.locator("#ladder .ask").nth(-2).click()
    fill = api.get(f"/v1/fill?symbol={STOCK}&side=ask&size=100&level=2").json()
    advice = api.get(f"/v1/advice?symbol={STOCK}&side=ask&size=100&horizon=10").json()
    expect(page.locator("#answer p")).to_contain_text(f"Sell 100 at {fill['price']:.2f}")
    expect(page.locator(".result b").first).to_have_text(percent(fill["p_first_fill"]))
    expect(page.locator("#advice div")).to_have_count(len(advice["alternatives"]))
    expect(page.locator("#advice .advised")).to_contain_text(advice["action"])
    expect(page.locator("#advice .advised")).to_contain_text(f"{abs(advice['expected_cost']):.2f}")
    expect(page.locator("#order-rows .row").last).to_contain_text("shown")
    assert ask(page, size="1,000")["fill"]["size"] == 1000
    expect(page.locator("#answer p")).to_contain_text("Sell 1,000")
    assert cut_off(page) == []
    for mistake, cause in (
        ({"ahead": "99999999"}, "more than the queue"),
        ({"price": "abc"}, "price"),
    ):
        ask(page, **{"ahead": ""} | mistake)
        expect(page.locator("#refusal")).to_contain_text(cause)
        assert page.inner_text("#reply") + page.inner_text("#answer-age") == ""
    allow(errors, "status of 400")


@on_both
def test_the_form_follows_a_level_and_old_advice_fades(page, clock, errors):
    first, rest = later_books(12)
    board, advised, prices = (
        play(Board(clock=clock), first),
        page.locator("#advice .advised"),
        set(),
    )
    with served(board, Exposure(), 0) as address:
        opened(page, address)
        page.locator("#ladder .bid").first.click()
        for call in rest:
            play(board, [call])
            if call[0] == "signals" and call[1].symbol == STOCK:
                answer, signal = ask(page), call[1].record(-1)
                assert answer["fill"]["price"] == signal["bid"]
                assert answer["fill"]["seq"] == answer["advice"]["seq"] == signal["seq"]
                prices.add(signal["bid"])
        assert len(prices) > 1
        expect(page.locator("#reply")).not_to_have_class(re.compile("old"))
        assert advised.evaluate(BRIGHTNESS) == 1
        page.fill("[name=size]", "7")
        expect(page.locator("#reply")).to_have_class(re.compile("old"))
        assert advised.evaluate(BRIGHTNESS) < 0.5
        ask(page)
    expect(page.locator("#status")).to_have_text("offline")
    assert advised.evaluate(BRIGHTNESS) < 0.5
    allow(errors, "ERR_CONNECTION|ERR_EMPTY_RESPONSE")


def test_a_slow_first_answer_is_of_the_newest_book_and_gives_that_books_age(page, clock):
    (first, rest), release = later_books(3), threading.Event()
    board = play(Board(clock=clock, stale_after=100), first)
    with served(board, Exposure(), 0) as address:
        opened(page, address)
        BACKGROUND.submit(release.wait, 60)  # the tables are built behind this
        with page.expect_response("**/page/answer?*") as response:
            page.click("#order button")
            expect(page.locator("#answer-age")).to_have_text("Asking…")
            play(board, rest)
            clock.now = 37
            release.set()
        assert response.value.json()["fill"]["seq"] == newest_signal()["seq"]
        expect(page.locator("#answer-age")).to_contain_text(re.compile("For a book 3[78] s old"))
        assert page.locator("#advice .advised").evaluate(BRIGHTNESS) < 0.5
        page.goto("about:blank")


@on_both
def test_only_a_skill_beyond_the_noise_has_colour_and_none_under_look_ahead(address, board, page):
    scoreboard = sent("scoreboard")[-1]
    terms = ((0.677, None), (0.05, 0.03), (0.05, 0.02), (-0.01, 0.002))
    scores = [
        replace(score, skill=skill, skill_error=error, recent=None)
        for score, (skill, error) in zip(scoreboard.targets, terms, strict=False)
    ]
    board.on_scoreboard(replace(scoreboard, targets=scores))
    opened(page, address)
    expect(page.locator("#scores .bid, #scores .ask")).to_have_text(["+5.0%", "\N{MINUS SIGN}1.0%"])
    (row := page.locator("#scores button").nth(1)).focus()
    page.keyboard.press("Enter")
    expect(row).to_have_attribute("aria-pressed", "true")
    expect(row).to_be_focused()

    seen_ns = newest_signal()["ts_ns"] + 10**12
    calls = [(k, replace(m, latest_ns=seen_ns) if k == "model" else m) for k, m in tape()]
    play(board, calls, rename="AGAIN")
    opened(page, address, "AGAIN")
    expect(page.locator("#status")).to_have_text("look-ahead")
    expect(page.locator("#warnings li").first).to_contain_text("AGAIN has scores that are too good")
    expect(page.locator("#warnings li").last).to_be_in_viewport(ratio=1)
    expect(page.locator("#warnings")).to_contain_text("does not suit the model")
    assert page.locator("#scores .bid").count() == 0 < page.locator("#scores button").count()


@on_both
def test_the_desk_has_the_worst_of_200_first(address, api, board, clock, page):
    last = [(kind, sent(kind)[-1]) for kind in ("model", "events", "signals", "scoreboard")]
    clock.now = 30
    for number in range(198):
        play(board, last, rename=f"S{number:03}")
    play(board, last)
    board.on_order(resting("a"))
    visit(page, address)
    rows = page.locator("#desk-rows a")
    expect(rows).to_have_count(200)
    expect(rows.first).to_contain_text(f"{FUTURE}stale30 s")
    expect(rows.first).to_contain_text("no signal for 30 s")
    (facts,) = (one for one in api.get("/v1/symbols").json() if one["symbol"] == STOCK)
    ours = rows.filter(has_text=STOCK)
    for name, text in (
        ("Up", percent(facts["p_up"])),
        ("Error: fill", f"{facts['recent']['fill']['calibration_error']:.3f}"),
        ("Orders", "1"),
    ):
        expect(ours.locator(f'[data-name="{name}"]')).to_have_text(text)
    assert cut_off(page) == []
    ours.click()
    expect(page.locator("#p-up")).to_have_text(percent(facts["p_up"]))


def test_a_replay_ends_and_another_server_brings_other_symbols(page, clock, errors):
    board = play(Board(clock=clock, ending="the replay has ended"))
    with served(board, Exposure(), 0) as address:
        opened(page, address)
    expect(page.locator("#standing")).to_have_text("endedthe replay has ended")
    other = play(Board(clock=clock), rename="OTHER")
    with served(other, Exposure(), urlsplit(address).port):
        expect(page.locator("#reason")).to_have_text(f"no data for {STOCK} so far")
        expect(page.locator("#desk-rows a")).to_contain_text(["OTHER"])
        play(other)
        expect(page.locator("#p-up")).to_have_text(percent(newest_signal()["p_up"]))
        page.goto("about:blank")
    allow(errors, "ERR_CONNECTION|ERR_EMPTY_RESPONSE")


@pytest.mark.parametrize("screen", ["phone"])
def test_a_swipe_over_the_book_or_a_chart_only_scrolls(address, page):
    opened(page, address)
    for target in ("#ladder .ask >> nth=1", "#history"):
        assert swipe_up(page, page.locator(target)) > 30
    assert page.is_checked("[value=bid][name=side]") and page.input_value("[name=rank]") == "0"
    assert page.inner_text("#answer-age") == ""


@on_both
def test_the_docs_show_a_long_answer_whole_and_indented(address, api, page):
    page.goto(f"{address}/docs")
    section = page.locator("section", has_text="GET /v1/scoreboard")
    section.locator("input").fill(STOCK)
    section.locator("button").click()
    expect(section.locator("pre")).to_contain_text("200 OK")
    text = section.locator("pre").text_content().partition("\n\n")[2]
    assert json.loads(text) == api.get(f"/v1/scoreboard?symbol={STOCK}").json()
    assert len(text) > 5000 and '\n  "targets": [\n    {\n' in text
    assert cut_off(page) == []
