import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import islice, product

import httpx
import jsonschema
import msgspec
import pytest
from msgspec.structs import replace
from scipy.stats import binomtest

from qreactive.bus.exposure import Exposure
from qreactive.dashboard import questions, server, streams
from qreactive.dashboard.board import Board
from qreactive.dashboard.ranges import CASES_THAT_AGREE, fill_range
from qreactive.dashboard.server import served
from qreactive.messages.advice import Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.settings import Settings
from qreactive.messages.signals import ReliabilityBin
from qreactive.predictor.advice.answers import AdviceQuestion
from qreactive.predictor.orders.what_if import WhatIf
from qreactive.predictor.predictor import Predictor
from qreactive.storage.model_files import load_models
from tests.dashboard.market import (
    FUTURE,
    ODD_SYMBOLS,
    STOCK,
    early,
    later_books,
    model_in_use,
    newest_signal,
    play,
    sent,
    tape,
)
from tests.faults.fleet import samples, wait_until

FILL = f"/v1/fill?symbol={STOCK}&side=bid&size=100"


def client_of(address):
    return httpx.Client(base_url=address, trust_env=False)


def metric(api, name):
    return sum(s.value for s in samples(api.get("/metrics").text) if s.name == name)


@pytest.mark.slow
def test_each_answer_is_what_the_pipeline_gave_and_what_openapi_says(api, tmp_path):
    description, answers = api.get("/openapi.json").json(), {}
    queries = {"symbols": {}, "fill": {"symbol": STOCK, "side": "ask", "size": 100}}
    queries["advice"] = queries["fill"] | {"horizon": 30}
    queries["plan"] = queries["advice"] | {"size": 50_000, "risk_aversion": 0.1}
    for name in ("symbols", "signals", "fill", "advice", "plan", "model", "scoreboard"):
        answers[name] = api.get(f"/v1/{name}", params=queries.get(name, {"symbol": STOCK})).json()
        content = description["paths"][f"/v1/{name}"]["get"]["responses"]["200"]["content"]
        schema = content["application/json"]["schema"] | {"components": description["components"]}
        jsonschema.validate(answers[name], schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({}, schema)

    assert [(one["symbol"], one["status"]) for one in answers["symbols"]] == [
        (FUTURE, "ok"),
        (STOCK, "ok"),
    ]
    assert sum(child["size"] for child in answers["plan"]["schedule"]) == 50_000
    assert answers["signals"] == newest_signal()
    assert answers["scoreboard"]["targets"] == msgspec.to_builtins(sent("scoreboard")[-1].targets)
    (tmp_path / "model.json").write_text(json.dumps(answers["model"]))
    saved = load_models([tmp_path / "model.json"])[STOCK]
    assert saved.table == model_in_use().table
    assert saved.calibration == sent("scoreboard")[-1].calibration


def test_advice_is_the_predictors_own(api):
    predictor = Predictor(STOCK, Settings())
    for model in sent("model"):
        predictor.offer(model)
    for batch in sent("events"):
        predictor.step(batch)
    terms = {"horizon": 30, "price": newest_signal()["bid"], "ahead": 0, "taker_fee": 0.2}
    own = predictor.advise(
        AdviceQuestion("buy", 100, 30, terms["price"], 0, Conditions(0.001, 0, 0.2))
    )
    answer = api.get(
        "/v1/advice", params={"symbol": STOCK, "side": "buy", "size": 100} | terms
    ).json()
    assert (answer["action"], answer["seq"]) == (own.action, newest_signal()["seq"])
    assert answer["expected_cost"] == pytest.approx(own.expected_cost, abs=0.03)
    refused = api.get(f"/v1/advice?symbol={STOCK}&side=buy&size=1&horizon=0")
    assert (refused.status_code, "horizon must be" in refused.text) == (400, True)


def test_a_fill_comes_from_the_newest_book_and_model(api):
    signal = newest_signal()
    fresh = api.get(f"{FILL}&ahead=0&horizon=5&fresh=true").json()
    answer = api.get(f"{FILL}&ahead=0&horizon=5").json()
    assert answer["paths"] > 0
    assert answer["p_first_fill_raw"] == pytest.approx(fresh["p_first_fill_raw"], abs=0.12)
    assert fresh["first_fill_error"] <= 0.005
    assert answer["p_first_fill"] != answer["p_first_fill_raw"]
    assert (answer["seq"], answer["price"], answer["ahead"]) == (signal["seq"], signal["bid"], 0)

    by_default = api.get(f"{FILL}&ahead=&horizon=").json()
    assert (by_default["ahead"], by_default["horizon"]) == (signal["bid_size"], 10)
    assert api.get(f"{FILL}&level=2").json()["price"] == round(signal["bid"] - 0.01, 2)


def test_a_bad_query_gets_its_reason(api):
    fill = f"/v1/fill?symbol={STOCK}"
    for path, code, reason in (
        ("/v1/signals", 400, "symbol: field required"),
        ("/v1/signals?symbol=NONE", 404, "unknown symbol 'NONE'; the symbols are: SIM-FUTURE"),
        ("/v1/signals?symbol=%ff%00", 404, "unknown symbol"),
        ("/v1/stream?symbol=NONE", 404, "unknown symbol"),
        ("/v1/stream?" + f"symbol={STOCK}&" * 33, 400, "at most 32 symbols"),
        (f"{fill}&side=long&size=1", 400, "side: input should be 'bid', 'ask', 'buy'"),
        (f"{fill}&side=bid&size=many", 400, "size: input should be a valid number"),
        (f"{fill}&side=bid&size=-1", 400, "size must be a positive number"),
        (f"{fill}&side=bid&size=nan", 400, "size must be a positive number"),
        (f"{FILL}&ahead=1e9", 400, "more than the queue holds"),
        (f"{FILL}&horizon=inf", 400, "horizon must be"),
        (f"{FILL}&price=99.001", 400, "off the grid"),
        (f"{FILL}&price=1e308", 400, "off the grid"),
        (f"{FILL}&price=50", 400, "out of sight"),
        (f"{FILL}&level={10**30}", 400, "out of sight"),
        (f"{FILL}&price=200", 400, "would trade at once"),
        (f"{FILL}&horizn=5", 400, "unknown parameter 'horizn'; /v1/fill takes symbol, side"),
        (f"{FILL}&size=2", 400, "size is given 2 times"),
        ("/page/..%2Fapp.py", 404, "Not Found"),
    ):
        response = api.get(path)
        assert response.status_code == code, path
        assert reason in response.json()["detail"], path


def test_no_number_is_given_for_a_stale_or_new_symbol(api, board, clock):
    play(board, tape()[:1], rename="NEW")
    for route in ("signals?", "model?", "scoreboard?", "fill?side=bid&size=1&"):
        assert api.get(f"/v1/{route}symbol=NEW").status_code == 409
    play(board, early(), rename="NEW")
    assert api.get("/v1/fill?symbol=NEW&side=bid&size=1").json()["status"] == "warming_up"

    clock.now = 60
    refused = api.get(FILL)
    assert (refused.status_code, refused.json()) == (
        409,
        {"detail": f"{STOCK} is stale: no signal for 60 s"},
    )
    assert api.get("/v1/signals", params={"symbol": STOCK}).json()["p_up"] is None


def test_odd_symbols_are_only_text(api, board):
    for name in ODD_SYMBOLS:
        play(board, early(), rename=name)
        response = api.get("/v1/signals", params={"symbol": name})
        assert response.json()["symbol"] == name
        assert response.headers["content-type"] == "application/json"
        assert response.headers["x-content-type-options"] == "nosniff"
        api.get(f"/{name}")
    routes = {s.labels.get("route") for s in samples(api.get("/metrics").text)}
    assert routes == {None, "/v1/signals", "other"}


def test_the_stream_sends_each_newest_signal_once_and_then_its_staleness(api, board, clock):
    calls = [call for call in tape() if call[1].symbol == STOCK]
    play(board, calls[:-12], rename="A/B")
    with api.stream("GET", "/v1/stream", params={"symbol": ["A/B", FUTURE]}) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        signals = (json.loads(text[6:]) for text in response.iter_lines() if text[:6] == "data: ")
        first, second = islice(signals, 2)
        assert (first["symbol"], second) == ("A/B", newest_signal(FUTURE))
        play(board, [("signals", sent("signals")[-1])], rename="A/B")
        assert next(signals) == newest_signal() | {"symbol": "A/B"}
        clock.now = 11
        assert [(s["status"], s["p_up"]) for s in islice(signals, 2)] == [("stale", None)] * 2


def test_streams_are_capped_and_a_closed_one_frees_its_place(api, monkeypatch):
    monkeypatch.setattr(streams, "MAX_STREAMS", 2)
    path = f"/v1/stream?symbol={STOCK}"
    with api.stream("GET", path), api.stream("GET", path):
        refused = api.get(path)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert metric(api, "qreactive_dashboard_streams") == 2
    wait_until(lambda: metric(api, "qreactive_dashboard_streams") == 0, "the streams to end", 20)


def test_the_line_for_simulations_is_capped_and_other_routes_go_on(api, monkeypatch):
    release, ask, made = threading.Event(), WhatIf.ask, set()

    def held(self, *arguments, **options):
        made.add(self)
        release.wait(60)
        return ask(self, *arguments, **options)

    monkeypatch.setattr(WhatIf, "ask", held)
    with ThreadPoolExecutor(questions.MAX_WAITING + 1) as users:
        asked = [
            users.submit(api.get, f"{FILL}&horizon=1&fresh=true")
            for _ in range(questions.MAX_WAITING + 1)
        ]
        assert next(as_completed(asked)).result().status_code == 429
        assert api.get("/v1/symbols").status_code == 200
        release.set()
    assert [job.result().status_code for job in asked].count(200) == questions.MAX_WAITING
    assert len(made) == 1


def test_abandoned_simulations_are_dropped_and_hold_up_no_look_up(api, monkeypatch):
    release, ask, begun = threading.Event(), WhatIf.ask, []

    def held(*arguments, **options):
        begun.append(release.wait(60))
        return ask(*arguments, **options)

    monkeypatch.setattr(WhatIf, "ask", held)
    api.get(FILL)
    for _ in range(questions.MAX_WAITING):
        with pytest.raises(httpx.ReadTimeout):
            api.get(f"{FILL}&fresh=true", timeout=0.15)
    for path in (FILL, f"/v1/advice?symbol={STOCK}&side=bid&size=100&horizon=10"):
        assert api.get(path).status_code == 200
    assert not begun
    release.set()
    assert api.get(f"{FILL}&fresh=true&horizon=1").status_code == 200
    assert len(begun) <= 2


def test_look_ups_take_up_the_tables_of_a_later_model(clock):
    (first, rest), board = later_books(30), Board(clock=clock)
    with served(play(board, first), Exposure(), 0) as address, client_of(address) as api:
        api.get(FILL, timeout=200)
        play(board, rest)
        with served(board, Exposure(), 0) as other, client_of(other) as new:
            expected = new.get(FILL, timeout=200).json()
        wait_until(lambda: api.get(FILL).json() == expected, "the later model's tables", 30)


def test_a_range_holds_the_chance_and_what_followed_such_answers():
    def ranged(chance, cases, observed):
        bins = [ReliabilityBin(cases, 0.25, observed)]
        return fill_range(
            chance, "up", [replace(sent("scoreboard")[-1].targets[0], reliability=bins)]
        )

    wilson = binomtest(25, 100).proportion_ci(method="wilson")
    assert ranged(0.25, 100 * CASES_THAT_AGREE, 0.25) == pytest.approx(wilson, abs=1e-3)
    assert ranged(0.25, 10**8, 0.4) == pytest.approx((0.25, 0.4), abs=1e-3)
    assert ranged(0.25, 10, 0.25) is ranged(0.5, 10**6, 0.25) is None


def test_orders_are_listed_until_they_end_or_fall_silent(api, board, clock):
    def listed():
        return [(o["order_id"], o["state"], o["price"]) for o in api.get(path).json()]

    path, update = f"/v1/orders?symbol={STOCK}", {"symbol": STOCK, "seq": 0, "ts_ns": 0}
    for name, state in (*product("abc", ["resting"]), ("a", "filled"), ("b", "rejected")):
        price = 1.5 if state == "resting" else None
        board.on_order(OrderUpdate(**update, order_id=name, state=state, price=price))
    ended = [("b", "rejected", None), ("a", "filled", 1.5)]
    assert listed() == [("b", "resting", 1.5), ("c", "resting", 1.5), *ended]
    clock.now = 11
    play(board, [("signals", sent("signals")[-1])])
    assert listed() == ended


def test_clients_are_capped_and_silent_ones_lose_their_places(monkeypatch):
    monkeypatch.setattr(server, "MAX_CLIENTS", 3)
    monkeypatch.setattr(server, "SILENT_SECONDS", 1.5)
    with served(Board(), Exposure(), 0) as address, client_of(address) as api, ExitStack() as stack:
        assert api.get("/healthz", headers={"Connection": "close"}).status_code == 200
        place = ("127.0.0.1", api.base_url.port)
        silent = [stack.enter_context(socket.create_connection(place, 20)) for _ in range(3)]
        assert api.get("/healthz").status_code == 503
        assert [connection.recv(1) for connection in silent] == [b""] * 3
        assert api.get("/healthz").status_code == 200


def test_it_is_ready_once_a_signal_has_come():
    board = Board()
    with served(board, Exposure(), 0) as address, client_of(address) as api:
        assert [api.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        play(board)
        assert api.get("/readyz").status_code == 200
        taken = sum(len(message) for kind, message in tape() if kind == "signals")
        assert metric(api, "qreactive_dashboard_signals_total") == taken


def test_a_token_guards_every_route_that_has_data(board):
    with served(board, Exposure(token="secret"), 0) as address, client_of(address) as api:
        described = set(api.get("/openapi.json").json()["paths"]) - {"/healthz", "/readyz"}
        assert {"/v1/stream", "/metrics"} < described
        for path in (*described, "/page/view", "/page/curves"):
            for headers in ({}, {"Authorization": "Bearer wrong"}):
                assert api.get(path, params={"symbol": STOCK}, headers=headers).status_code == 401
        for path in ("/", "/docs", "/page/main.js", "/healthz", "/readyz"):
            assert api.get(path).status_code == 200
        headers = {"Authorization": "Bearer secret", "Host": "desk.example"}
        assert api.get("/v1/symbols", headers=headers).status_code == 200


def test_without_a_token_other_names_and_sites_are_refused(board):
    with served(board, Exposure(), 0, names=["Desk"]) as address, client_of(address) as api:
        for host in ("localhost:1", "127.0.0.1", "[::1]:9700", "desk:9700"):
            assert api.get("/v1/symbols", headers={"Host": host}).status_code == 200
        for host in ("other.example", "127.0.0.1.example", "localhost.example:80", "[", ""):
            refused = api.get("/v1/symbols", headers={"Host": host})
            assert refused.status_code == 403 and "--allow-host" in refused.text
        foreign = {"Sec-Fetch-Site": "cross-site"}
        assert [api.get(path, headers=foreign).status_code for path in (FILL, "/")] == [403, 200]


def test_a_port_that_cannot_be_had_is_a_clear_error(api):
    for port, reason in ((api.base_url.port, "is in use.*--port"), (70000, "must be 0 to 65535")):
        with pytest.raises(OptionError, match=reason), served(Board(), Exposure(), port):
            pass
