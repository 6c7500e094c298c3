import dataclasses
from collections import Counter

import msgspec
import numpy as np
import pytest

from qreactive.estimator.estimator import Estimator
from qreactive.messages.events import LIMIT, MARKET, OK
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.model.counts import Counts
from qreactive.model.fit import fit, tally
from qreactive.model.intensities import check_table, level_rates
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.statistics import market_statistics
from tests.books import BIDS, book, normalised, paper, real, simulated, updates
from tests.memoryless_table import made_up_table

KINDS = ("sized", "I", "IIa", "IIb", "poisson")


def last_model(given, start=None, **options):
    estimator = Estimator(given.symbol, Settings(**options), start)
    return estimator.count(normalised(given, **options))[-1]()


def counts_of(given, **options):
    return Counts.from_bytes(last_model(given, **options).counts)


def test_counts_agree_with_a_plain_twin():
    batch, counts = normalised(real("ESH4")), counts_of(real("ESH4"))
    seconds, events = Counter(), Counter()
    for before, now in zip(batch.states, batch.states[1:], strict=False):
        if before["status"] == OK and now["open_ns"] > 0:
            for (_, level), volume in np.ndenumerate(before["queue"][:, :3]):
                seconds[level, volume] += now["open_ns"] / 1e9
    for event in batch.events[(batch.events["level"] > 0) & (batch.events["level"] <= 3)]:
        events[event["level"] - 1, event["queue"], event["kind"]] += 1
    for level in range(3):
        for volume in range(65):
            cells = counts.queues[
                (counts.queues["level"] == level) & (counts.queues["own"] == volume)
            ]
            assert cells["seconds"].sum() == pytest.approx(seconds[level, volume], rel=1e-5)
            assert cells["events"].sum(axis=0)[:3].tolist() == [
                events[level, volume, kind] for kind in range(3)
            ]
    first = batch.events[abs(batch.events["level"]) == 1]
    assert counts.aes[0] == pytest.approx(first["size"].mean(), rel=1e-5)
    trades = batch.events[(batch.events["kind"] == MARKET) & (batch.events["level"] <= 3)]
    assert counts.ats == pytest.approx(trades["size"].mean(), rel=1e-5)


def z_scores(counts, kind, truth, level):
    """Of the published rates, in every state with enough events to judge by."""
    seen, table = tally(counts, kind, level), fit(counts, kind)
    rows = seen.seconds.shape[1]
    true, exposure = level_rates(truth, level, rows), seen.seconds[..., None]
    judged = true * exposure > 30
    return ((level_rates(table, level, rows) - true) * np.sqrt(exposure / true.clip(1e-9)))[judged]


def test_model_one_is_recovered_within_sampling_error():
    truth = paper("france-telecom").table
    counts = counts_of(simulated(truth, 40_000))
    assert counts.aes == pytest.approx(truth.aes, rel=0.002)
    # Where two inner queues are empty, the estimated reference price is not the simulated one.
    scores = np.concatenate([z_scores(counts, "I", truth, level) for level in range(3)])
    assert len(scores) > 120
    assert np.mean(np.abs(scores) < 2) > 0.9
    assert np.median(np.abs(scores)) < 0.85


def test_model_two_is_recovered_within_sampling_error():
    counts = counts_of(simulated(made_up_table(), 30_000))
    found = fit(counts, "IIb")
    truth = msgspec.structs.replace(made_up_table(), small=found.small, usual=found.usual)
    counts = counts_of(simulated(truth, 30_000, seed=1))
    queues = counts.samples[:, :, 0][counts.samples[:, :, 0] > 0]
    found = fit(counts, "IIb")
    assert [found.small, found.usual] == pytest.approx(np.percentile(queues, [33, 67]), abs=100)
    scores = np.concatenate([z_scores(counts, "IIb", truth, level) for level in range(2)])
    assert len(scores) > 150
    assert np.mean(np.abs(scores) < 2) > 0.88


def test_the_poisson_model_is_recovered():
    truth = paper("sky-perfect").table
    truth = msgspec.structs.replace(truth, rates=truth.rates[:1], aes=truth.aes[:1])
    found = fit(counts_of(simulated(truth, 500_000), levels=1, max_silence=1e6), "poisson")
    assert level_rates(found, 0, 6)[0, 1:, :2] == pytest.approx(
        level_rates(truth, 0, 6)[0, 1:, :2], rel=0.3
    )
    cancel = level_rates(found, 0, 6)[0, :, 1]
    assert cancel == pytest.approx(cancel[1] * np.arange(6), rel=1e-4)


def test_size_laws_give_back_the_volumes_that_were_seen():
    counts = counts_of(real("SH600961"))
    table, seen = fit(counts, "sized"), tally(counts, "sized", 0)
    mean_size = np.mean(table.sizes.partial[0], axis=2)[:, LIMIT]
    arrivals = seen.events.sum(axis=0)[:, [LIMIT, 3]].sum(axis=1)
    assert arrivals @ mean_size == pytest.approx(counts.total["volume"][0, LIMIT], rel=0.05)
    events = normalised(real("SH600961")).events
    taken = events[(events["kind"] == MARKET) & (events["level"] == 1)]
    expected = seen.events.sum(axis=0)[:, MARKET] @ np.array(table.sizes.whole[0])[:, MARKET]
    assert expected == pytest.approx((taken["size"] == taken["queue"]).sum(), rel=0.05)


def test_volatility_and_eta_are_those_of_the_market():
    table = paper("france-telecom").table
    counts = counts_of(simulated(table, 120_000, 0.7, 0.85))
    true = market_statistics(build_chain(table, 0.7, 0.85), 600, 2000)
    assert counts.volatility_ticks == pytest.approx(true.volatility_ticks, rel=0.15)
    assert counts.eta == pytest.approx(true.eta, abs=0.06)
    assert (len(counts.samples), counts.sample_seconds) == (pytest.approx(2000, abs=2), 60)


@pytest.mark.parametrize("symbol", ["ESH4", "SH601825"])
def test_every_model_is_sound_from_the_first_refit(symbol):
    models = Estimator(symbol, Settings()).step(normalised(real(symbol)))
    assert [model.version for model in models] == list(range(len(models)))
    assert models[0].table is None
    for model in (*models[1:4], models[-1]):
        for kind in KINDS:
            check_table(fit(Counts.from_bytes(model.counts), kind))


def test_a_half_life_forgets_by_half():
    rows = [book(n, BIDS | {100: 1 + n % 2}) for n in range(3000)]
    counts = counts_of(updates(*rows), half_life=10.0, refit_updates=2999, refit_seconds=1e6)
    assert counts.seconds == pytest.approx(1 / (2**0.1 - 1), rel=0.02)
    first = counts.queues[counts.queues["level"] == 0]
    assert first["seconds"].sum() == pytest.approx(2 * counts.seconds)
    assert first["events"].sum() == pytest.approx(counts.seconds, rel=0.1)


def test_a_saved_model_carries_on():
    once = last_model(real("ESH4"))
    estimator = Estimator("ESH4", Settings(), once)
    first, *_, twice = estimator.count(normalised(real("ESH4")))
    assert first().table == once.table
    assert twice().seconds == pytest.approx(2 * once.seconds)
    assert twice().events == pytest.approx(2 * once.events, rel=0.005)  # counted from a sample


def test_the_scale_of_sizes_changes_nothing():
    given = real("ESH4")
    rows = given.rows.copy()
    rows["sz"] *= 10**8
    rows["trade_sz"] *= 10**8
    scaled = Updates("ESH4", dataclasses.replace(given.feed, size_decimals=8), rows)
    assert last_model(scaled).table == last_model(given).table


def test_a_stray_price_costs_no_counts_and_a_new_tick_does():
    def events(odd_rows):
        plain = [book(n, BIDS | {100: 1 + n % 2}) for n in range(3000)]
        odd = [book(3000 + n, BIDS | {99.5: 1 + n % 2}) for n in range(odd_rows)]
        after = [book(6000 + n, BIDS | {100: n % 2, 95: 1}) for n in range(300)]
        return last_model(updates(*plain, *odd, *after), refit_updates=100, max_silence=1e4).events

    assert events(1) > 3000 > events(2000)
