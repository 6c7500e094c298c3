"""A deployment as a desk looks after it: closes, commands, and the alerts on its real metrics."""

import json
import subprocess
import time
from contextlib import closing

import pytest
import yaml
from msgspec.structs import replace

import qreactive
from qreactive.bus.event_records import encode_events
from qreactive.bus.silences import Silences
from qreactive.bus.topics import COMMANDS, EVENTS, JOURNAL, SIGNALS
from qreactive.dashboard.board import Board
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import BrokerError, OptionError
from qreactive.pipeline.kafka.control import Control
from qreactive.pipeline.kafka.estimate import estimator_worker
from qreactive.pipeline.kafka.follow import FOLLOWED, Follower
from qreactive.pipeline.kafka.predict import predictor_worker
from qreactive.pipeline.quiet_hours import QuietHours
from tests.bus.rig import ELSEWHERE, HERE, NEIGHBOUR, SETTINGS, session
from tests.deploy.files import DEPLOY, tool
from tests.faults.fleet import wait_until
from tests.pipeline.kafka.desk import Desk, books

MINUTES = 70  # for which Prometheus sees each moment, which is longer than any alert waits


@pytest.fixture
def silence(monkeypatch):
    """While it is set, every symbol has been silent for hours."""
    is_set, gone_quiet = [], Silences.gone_quiet
    monkeypatch.setattr(
        Silences, "gone_quiet", lambda self, now: gone_quiet(self, now + 1e4 * len(is_set))
    )

    def last(condition=lambda: True):
        is_set.append(True)
        time.sleep(0.4)
        wait_until(condition, "what the silence brings")
        is_set.clear()

    return last


def scraped(services):
    registries = [service.runtime.metrics.registry for service in services]
    samples = (s for one in registries for metric in one.collect() for s in metric.samples)
    found = {
        s.name + "{" + ",".join(f"{k}={json.dumps(v)}" for k, v in s.labels.items()) + "}": s.value
        for s in samples
        if s.name.startswith("qreactive_") and s.name != "qreactive_broker_up"
    }
    jobs = ("ingest", "estimate", "predict", "dashboard")
    return found | {f'up{{job="{job}"}}': 1 for job in jobs}


def assert_alerts(moments, expected, folder):
    """That these alerts, and no others, ever fire in Prometheus."""

    def values(name):
        return " ".join(
            f"{moment[name]:f}x{MINUTES - 1}"
            if moment.get(name, float("nan")) == moment.get(name)
            else f"stale _x{MINUTES - 1}"
            for moment in moments
        )

    names = sorted({name for moment in moments for name in moment})
    ever = 'group by (alertname, symbol) (max_over_time(ALERTS{alertstate="firing"}[1d]))'
    samples = [{"labels": f'{{alertname="{a}",symbol="{s}"}}', "value": 1} for a, s in expected]
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values(name)} for name in names],
        "promql_expr_test": [
            {"expr": ever, "eval_time": f"{len(moments) * MINUTES - 1}m", "exp_samples": samples}
        ],
    }
    rules = [str(DEPLOY / "prometheus/alerts.yml")]
    (folder / "case.yml").write_text(yaml.safe_dump({"rule_files": rules, "tests": [case]}))
    command = [tool("promtool"), "test", "rules", folder / "case.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def board_of(rig):
    board = Board()
    with closing(Follower(rig.cluster, board, FOLLOWED)) as follower:
        ends = rig.cluster.end_offsets(follower.positions)
        while any(follower.positions[place] < end for place, end in ends.items()):
            follower.turn()
    return board


def test_two_days_with_a_close_a_roll_and_a_drop_fire_no_alert_and_a_spoiled_symbol_does(
    rig, silence, tmp_path
):
    services = _, estimator, predictor = rig.books(), rig.estimator(), rig.predictor()
    desk, moments, old, new = Desk(rig), [], HERE, NEIGHBOUR

    def settle(*symbols):
        rig.drain(estimator, predictor)
        for name in symbols:
            version = lambda service, name=name: service.metric("model_version", symbol=name)  # noqa: E731
            wait_until(lambda v=version: v(predictor) == v(estimator), "the newest model")
        moments.append(scraped(services))

    with qreactive.subscribe(rig.address, prefix=rig.prefix, timeout=0.3) as algo:
        for symbol in (old, ELSEWHERE):
            desk.play(symbol, 0, 3000)
        settle(old, ELSEWHERE)
        assert all(desk.close(symbol)["closed"] for symbol in (old, ELSEWHERE))
        heard = [*algo]
        silence(lambda: not heard.extend(algo))
    last = {signal["symbol"]: signal for signal in heard}.values()
    assert {(s["status"], s.get("closed"), s["p_up"]) for s in last} == {("halted", True, None)}
    assert "stale" not in {signal["status"] for signal in heard}
    settle(old, ELSEWHERE)
    with board_of(rig).reading(old) as shown:
        assert (shown.model.seq, shown.standing(time.monotonic()).status) == (3000, "closed")

    assert "started from version" in desk.model("start", new, "--from", old)
    desk.play(old, 3000, 3100, day=1)
    assert desk.play(new, 3000, 3010, day=1)["status"] == "ok"
    assert "has been dropped" in desk.model("drop", old)
    desk.send(old, books(old, 3100, 3200, day=1))
    desk.play(new, 3010, 4000, day=1)
    desk.play(ELSEWHERE, 3000, 4000, day=1)
    wait_until(lambda: not any(old in name for name in scraped(services)), "its metrics to go")
    settle(new, ELSEWHERE)
    assert desk.newest(old)["closed"] and board_of(rig).symbols() == sorted([new, ELSEWHERE])
    assert old not in desk.model("list")
    assert_alerts(moments, [], tmp_path)

    desk.send(new, spoiled(new))
    desk.answered(new)
    settle(new)
    assert_alerts(moments[-2:], [("PoorlyCalibrated", new)], tmp_path)


def spoiled(symbol):
    """Its feed handler has lost the trades, and sticks at one set of prices."""
    first, *rest = books(symbol, 4000, 13000, day=1)
    for book in rest:
        book.pop("trade", None)
        for side in ("bids", "asks"):
            book[side] = [
                [at[0], level[1]] for at, level in zip(first[side], book[side], strict=True)
            ]
    return [first, *rest]


def test_commands_change_the_model_say_so_and_survive_a_restart(rig, tmp_path, caplog):
    rig.books()
    services, desk = (rig.estimator(), rig.predictor()), Desk(rig)
    desk.play(HERE, 0, 2000)
    desk.warm(HERE)
    desk.model("export", HERE, "--out", tmp_path / "early.json")
    early = qreactive.load_model(tmp_path / "early.json")
    assert early.calibration and early.counts
    assert f"pinned: a copy of version {early.version}" in desk.model(
        "pin", HERE, "--version", early.version
    )
    pinned = desk.play(HERE, 2000, 2001)["model_version"]

    rig.drain(*services)
    for service in services:
        service.stop()
    with pytest.raises(BrokerError, match="no estimator has got to it"):
        desk.model("unpin", "NONE", "--wait", 0.2)
    rig.start("estimate", lambda r: estimator_worker(r, SETTINGS, {HERE: early}).run())
    rig.predictor()
    assert desk.play(HERE, 2001, 4000)["model_version"] == pinned
    assert "--start has no effect" in caplog.text and "pinned" in desk.model("list")
    assert "no longer pinned" in desk.model("unpin", HERE)
    control = Control(rig.cluster)
    assert desk.warm(HERE, early.events + 1500).version > pinned

    desk.model("load", HERE, tmp_path / "early.json")
    signal, loaded = desk.play(HERE, 4000, 4001), [*control.models(HERE)][-1]
    assert (signal["model_version"], loaded.memory) == (loaded.version, early.memory)
    assert "in use, loaded from early.json" in wait_until(
        lambda: "in use, l" in (listed := desk.model("list", HERE)) and listed, "its scoreboard"
    )
    desk.play(HERE, 4001, 4900)
    later = wait_until(
        lambda: [m for m in control.models(HERE) if m.version > loaded.version], "a refit"
    )
    assert early.events < later[0].events < early.events + 1200  # it counts on from the loaded one
    rolled = desk.model("rollback", HERE, "--version", early.version, "--pin")
    assert f"pinned: rolled back to version {early.version}" in rolled

    for spoilt, cause in (
        (replace(early, tick=1.0), "has a tick of 1"),
        (replace(early, kind="sized"), "--model memory"),
        (replace(early, counts=None), "holds no counts"),
        (replace(early, counts=b"\6junk"), "damaged"),
        (replace(early, calibration=b"\6junk"), "damaged"),
    ):
        with pytest.raises(OptionError, match=f"nothing has changed: .*{cause}"):
            control.ask(HERE, "load", 60, spoilt)
    with pytest.raises(OptionError, match="does not hold version 99"):
        desk.model("rollback", HERE, "--version", 99)
    with pytest.raises(OptionError, match="has no symbol 'NONE'"):
        desk.model("drop", "NONE")

    desk.model("drop", HERE)
    with pytest.raises(OptionError, match="has been dropped"):
        desk.model("unpin", HERE)
    desk.model("load", HERE, tmp_path / "early.json")

    def is_back(at=iter(range(4900, 6000))):  # noqa: B008
        desk.send(HERE, books(HERE, first := next(at), first + 1))
        return desk.newest(HERE)["status"] == "ok"

    wait_until(is_back, "signals again")
    desk.archive(tmp_path / "archive")
    (about,) = qreactive.replay(tmp_path / "archive", as_live=True).summary.symbols.values()
    assert about.as_live.same_signals == about.as_live.signals >= 4900


def test_silence_in_quiet_hours_is_a_close_and_after_them_it_is_not(rig, silence, monkeypatch):
    quiet = {HERE}
    monkeypatch.setattr(QuietHours, "holds", lambda _, symbol, __: symbol in quiet)
    hours = QuietHours(["Sat"], SETTINGS.zone())
    predictor = rig.start(
        "predict", lambda r: predictor_worker(r, SETTINGS, quiet_hours=hours).run()
    )
    sessions, desk = [session(name, stop=200, live=True) for name in (HERE, ELSEWHERE)], Desk(rig)
    rig.ingest(*sessions)
    rig.drain(predictor)
    silence(lambda: desk.newest(HERE).get("closed") and desk.newest(ELSEWHERE)["status"] == "stale")
    assert [predictor.metric("stale", symbol=name) for name in (HERE, ELSEWHERE)] == [0, 1]
    wait_until(lambda: Control(rig.cluster).scoreboards(HERE)[HERE].closed, "its scoreboard")
    with board_of(rig).reading(HERE) as shown:
        assert shown.standing(time.monotonic() + 99).status == "closed"

    quiet.symmetric_difference_update({HERE, ELSEWHERE})
    silence(lambda: desk.newest(ELSEWHERE).get("closed") and desk.newest(HERE)["status"] == "stale")
    assert [predictor.metric("stale", symbol=name) for name in (HERE, ELSEWHERE)] == [1, 0]
    with qreactive.subscribe(
        rig.address, HERE, prefix=rig.prefix, from_start=True, timeout=1
    ) as algo:
        assert [signal["status"] for signal in algo][-2:] == ["halted", "stale"]


def test_a_late_book_in_quiet_hours_is_stale_and_no_close(rig):
    hours = QuietHours(["00:00-24:00"], SETTINGS.zone())
    predictor = rig.start(
        "predict", lambda r: predictor_worker(r, SETTINGS, quiet_hours=hours).run()
    )
    (updates,) = session(HERE, stop=20, live=True)
    batch = Normaliser(HERE, SETTINGS).step(updates)
    rig.writer.publish(EVENTS, HERE, encode_events(batch, 0), int(time.time() - 3600) * 1000)
    predictor.until(lambda: predictor.metric("stale", symbol=HERE))
    time.sleep(1.2)  # until it has looked at the hours again
    assert [signal["status"] for signal in rig.documents(SIGNALS)] == ["stale"]
    assert predictor.metric("closed", symbol=HERE) == 0


def test_a_deployment_that_lacks_the_newer_topics_goes_on_without(rig):
    rig.cluster.admin.delete_topics([rig.cluster.name(topic) for topic in (COMMANDS, JOURNAL)])

    def without(new_worker):
        def work(runtime):
            runtime.cluster.lacking = {COMMANDS.name, JOURNAL.name}
            new_worker(runtime, SETTINGS).run()

        return work

    rig.ingest(session(HERE, stop=600), job="day")
    services = (
        rig.start("estimate", without(estimator_worker)),
        rig.start("predict", without(predictor_worker)),
    )
    rig.drain(*services, topic=EVENTS)
    assert rig.documents(SIGNALS)[-1]["seq"] == 599
    with pytest.raises(BrokerError, match="topics --create"):
        Desk(rig).model("drop", HERE)
