import numpy as np
import pytest

import qreactive
from qreactive.model.counts import Counts
from qreactive.model.facts import facts_of
from tests.books import replayed
from tests.estimator.plain_facts import plain_facts
from tests.sources.thinned import best_level_pair
from tests.support import market, scorer


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_the_running_sums_agree_with_the_whole_table(symbol):
    outside, model = scorer("score_market"), replayed(symbol).models[symbol]
    stamps = outside.by_timestamp(outside.real_market(market(symbol)))
    plain = plain_facts(stamps, np.gcd.reduce(np.r_[stamps.bid, stamps.ask]))
    facts = facts_of(Counts.from_bytes(model.counts).facts[0])
    assert model.memory.volatility == pytest.approx(plain.pop("volatility"), rel=0.02)
    assert {name: facts[name] for name in plain} == pytest.approx(plain, rel=0.05, abs=0.01)


def test_a_feed_of_one_level_reveals_the_next_a_tick_or_so_away(tmp_path):
    (model,) = qreactive.replay(best_level_pair("ESH4", tmp_path)[0]).models.values()
    assert 1 <= np.mean(model.memory.revealed_gaps) < 1.1
