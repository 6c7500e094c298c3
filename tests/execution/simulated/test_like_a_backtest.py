"""Latency, fees, the order's share of the volume, and the user's own impact."""

import json

import numpy as np
import pytest

from qreactive import QReactiveWarning
from qreactive.messages.errors import OptionError
from qreactive.reports.studies import study_text
from qreactive.storage.model_files import save_model
from qreactive.studies import impact, post, take, tca, wait
from tests.analysis.support import MOVES, SMALL
from tests.simulator.memory.support import fitted
from tests.support import run

pytestmark = pytest.mark.slow

MINUTE = {"schedules": "S1", "slices": 1, "slice_seconds": 60, "runs": 400}


def paid(study):
    return -study.costs[0].slippage["arrival"].by_run


def waits_then_takes(now):
    return take(now.remaining) if now.seconds >= 5 else wait(5 - now.seconds)


def bids_under_the_ask(now):
    return wait() if now.resting else post(now.far - 1, now.remaining)


def lump_then_dust(now):
    due = 4700 + int(now.seconds)
    behind = min(due, now.quantity) - (now.quantity - now.remaining)
    return take(behind) if behind > 0 else wait(0.25)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_each_lot_pays_the_fee_of_how_it_traded(side):
    options = MINUTE | {"lots": 20, "side": side}
    free = tca(fitted("ESH4"), "T2", **options)
    charged = tca(fitted("ESH4"), "T2", maker_fee=-0.2, taker_fee=0.3, **options)
    passive = free.costs[0].passive_rate.mean
    assert 0.2 < passive < 0.9
    assert (paid(charged) - paid(free)).mean() == pytest.approx(0.3 - 0.5 * passive)


def test_a_market_order_meets_the_book_of_its_arrival():
    late = tca(fitted("ESH4"), "cross", lots=5, latency=5, **MINUTE)
    patient = tca(fitted("ESH4"), [waits_then_takes], lots=5, latency=0, **MINUTE)
    assert paid(late).tolist() == paid(patient).tolist()
    assert paid(late).std() > 2 * paid(tca(fitted("ESH4"), "cross", lots=5, **MINUTE)).std()


@pytest.mark.parametrize(
    ("model", "size"), [(None, {"lots": 20}), (SMALL, {"quantity": 3} | MOVES)]
)
@pytest.mark.parametrize("latency", [5, 60])
def test_a_late_limit_order_may_cross_and_every_order_still_ends_on_time(model, size, latency):
    prompt, late = (
        tca(model or fitted("ESH4"), [bids_under_the_ask], latency=each, **MINUTE, **size).costs[0]
        for each in (0, latency)
    )
    assert set(late.executed) == {sum(late.slices)}
    assert late.passive_rate.mean < prompt.passive_rate.mean * (0.95 if latency < 60 else 1e-9)


def test_the_latency_is_a_backtests_except_in_the_papers_models():
    assert tca(fitted("ESH4"), "T1", lots=1, **MINUTE).setup.latency == 0.001
    assert tca(SMALL, "T1", quantity=1, **MINUTE, **MOVES).setup.latency == 0


def test_the_share_of_the_volume_is_shown_and_a_large_one_is_warned_of():
    in_a_minute = 60 * fitted("ESH4").memory.traded
    small = tca(fitted("ESH4"), "T2", lots=0.25 * in_a_minute, **MINUTE)
    assert small.volume_share == pytest.approx(0.25, rel=0.02)
    assert not small.setup.notes
    assert "% of what the market trades in that time" in study_text(small)
    with pytest.warns(QReactiveWarning, match=r"The order is 17\.0 times what the market trades"):
        tca(fitted("ESH4"), "T2", lots=17 * in_a_minute, **MINUTE)
    with pytest.warns(QReactiveWarning, match="The largest size is .* Above 30%"):
        impact(SMALL, "T2", sizes=[1, 100], slice_seconds=10, runs=50, **MOVES)


def test_a_busy_slice_a_sweep_past_the_book_and_a_late_order_are_warned_of():
    def notes(*tactics, **options):
        return " ".join(tca(fitted("ESH4"), tactics, runs=10, **options).setup.notes)

    assert "largest slice of schedule S2 is 11" in notes("T2", lots=800, slice_seconds=60)
    swept = notes("cross", "T2", schedules="S1", lots=1500, slices=1, slice_seconds=3600)
    assert swept.startswith("cross on schedule S1 takes 8")
    assert "T2" not in swept
    assert "latency is as long as a slice" in notes("T2", lots=1, slice_seconds=5, latency=5)


def test_the_spread_of_the_cost_is_that_of_the_runs():
    study = tca(fitted("ESH4"), "T2", lots=20, **MINUTE)
    row = study.to_frame().iloc[0]
    assert row.slippage_arrival_deviation == pytest.approx(paid(study).std(ddof=1))
    assert (-paid(study) < row.slippage_arrival_worst).mean() == pytest.approx(0.05, abs=0.02)
    aes = study.quantity_aes
    (same,) = impact(fitted("ESH4"), "T2", sizes=[aes], slice_seconds=60, runs=400).profiles
    assert (same.cost.mean, same.cost_deviation) == pytest.approx(
        (paid(study).mean(), row.slippage_arrival_deviation), rel=0.02
    )


@pytest.mark.parametrize("coefficient", [0, 0.4, 1.5])
def test_a_users_coefficient_is_the_y_of_the_square_root_law(coefficient):
    model, lots = fitted("ESH4"), 300

    def steadily(now):
        behind = int(now.seconds / 2) + 1 - (now.quantity - now.remaining)
        return take(1) if behind > 0 else wait(1)

    options = {"slice_seconds": 600, "runs": 300, "impact_coefficient": coefficient}
    (profile,) = impact(model, [steadily], sizes=[lots / model.table.aes[0]], **options).profiles
    volatility = model.memory.volatility * np.sqrt(600)
    law = coefficient * volatility * np.sqrt(profile.volume_share)
    assert profile.final.mean == pytest.approx(law, rel=0.02, abs=0.1)


@pytest.mark.long
def test_dust_after_a_lump_does_not_beat_the_vwap():
    study = tca(fitted("MSFT"), [lump_then_dust], "S1", lots=5000, slices=1, slice_seconds=300)
    gain = study.costs[0].slippage["vwap"].bps
    assert gain.mean < 2 * gain.error < 1


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"lots": 1e9}, "lots must be above 0 and at most"),
        ({"latency": -1}, "latency must be"),
        ({"maker_fee": np.nan}, "maker_fee must be"),
        ({"taker_fee": "much"}, "taker_fee must be"),
        ({"impact_coefficient": np.nan}, "impact_coefficient must be"),
        ({"impact_coefficient": 1}, "is for the memory model"),
    ],
)
def test_bad_options_are_refused(option, cause):
    with pytest.raises(OptionError, match=cause):
        tca(SMALL, **MOVES, **option)


def test_the_command_takes_them_all(tmp_path):
    save_model(fitted("ESH4"), tmp_path / "ESH4.json")
    flags = "--latency 0.02 --maker-fee -0.1 --taker-fee 0.2 --impact-coefficient 0.5 --json"
    flags += " --sizes 1,400 --slice-seconds 30 --runs 20"
    done = run("impact", tmp_path / "ESH4.json", *flags.split())
    found = json.loads(done.stdout)
    names = "latency", "maker_fee", "taker_fee", "impact_coefficient"
    assert [found[name] for name in names] == [0.02, -0.1, 0.2, 0.5]
    assert done.stderr.count("no model of impact can be trusted") == 1


def test_a_size_in_whole_lots_is_printed_as_the_aes_that_were_asked():
    study = impact(fitted("SH600961"), "cross", sizes=[1, 2.5], slice_seconds=5, runs=10)
    assert study.profiles[0].quantity_aes != 1
    lines = [line.split() for line in study_text(study).splitlines() if line.strip()[:1].isdigit()]
    assert [words[1] for words in lines[:2]] == ["1", "2.5"]
