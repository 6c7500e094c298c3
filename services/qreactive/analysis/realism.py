"""Does the simulator behave like the market that it was fitted on?"""

import math
from dataclasses import dataclass

from qreactive.compiled.records import Vector, new
from qreactive.estimator.fact_sums import FactClock, add_facts
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.settings import Settings
from qreactive.messages.updates import PRICE_SCALE
from qreactive.model.counts import Counts
from qreactive.model.facts import FactSums, facts_of
from qreactive.simulator.market import new_recorder
from qreactive.simulator.path import Model

# A fact holds if the simulated figure is within a quarter of the real one, or within its slack.
TOLERANCE = 0.25
_SLACK = {"sign_memory_1": 0.05, "sign_memory_10": 0.05, "volatility_memory": 0.07, "eta": 0.05}
_SLACK |= {"imbalance_correlation_10s": 0.07, "imbalance_correlation_60s": 0.1}
_TAILS_FACTOR = 2.0  # a few moves decide a kurtosis, so it holds within this factor instead
# Costs and impact rest most on these, so each gets a warning if it is off by this factor.
_KEY_FACTS = ("traded_per_s", "mean_spread", "median_queue", "volatility_10s", "response_1s")
_FAR_OFF = 1.5
_FEWEST_SECONDS = 120.0
_MOST_SECONDS, _MOST_UPDATES = 36_000.0, 1_500_000
TITLES = {
    "updates_per_s": "Updates of the best quotes a second",
    "median_wait_ms": "Median wait between them, in ms",
    "burstiness_1s": "Burstiness: variance over mean of those in a second",
    "traded_per_s": "Lots traded a second",
    "mean_spread": "Mean spread, in ticks",
    "small_queue": "A small best queue (10th percentile), in lots",
    "median_queue": "The median best queue, in lots",
    "large_queue": "A large best queue (90th percentile), in lots",
    "moves_per_s": "Moves of the mid a second",
    "eta": "Moves that continue, over twice those that turn",
    "volatility_1s": "Volatility over 1 s, in ticks",
    "volatility_10s": "Volatility over 10 s, in ticks",
    "volatility_60s": "Volatility over 60 s, in ticks",
    "volatility_memory": "Correlation of the sizes of successive 10 s moves",
    "sign_memory_1": "Correlation of a trade's side with the next one's",
    "sign_memory_10": "Correlation of a trade's side with the tenth next",
    "response_1s": "The mid's response 1 s after a trade, in ticks",
    "response_10s": "The mid's response 10 s after a trade, in ticks",
    "still_response_10s": "The same, after a trade that did not move it at once",
    "imbalance_correlation_10s": "Correlation of the book's imbalance with the next 10 s move",
    "imbalance_correlation_60s": "The same, with the next 60 s move",
    "kurtosis_10s": "Heavy tails: the excess kurtosis of 10 s moves",
}


@dataclass(frozen=True)
class Fact:
    name: str
    real: float
    simulated: float  # NaN if the simulated market never showed it

    @property
    def holds(self) -> bool:
        if self.name == "kurtosis_10s":
            return 1 / _TAILS_FACTOR <= (self.simulated + 3) / (self.real + 3) <= _TAILS_FACTOR
        allowed = max(TOLERANCE * abs(self.real), _SLACK.get(self.name, 0.0))
        return abs(self.simulated - self.real) <= allowed

    @property
    def far_off(self) -> bool:
        return self.real > 0 and not 1 / _FAR_OFF <= self.simulated / self.real <= _FAR_OFF


@dataclass(frozen=True)
class Realism:
    real: FactSums
    simulated: FactSums
    facts: list[Fact]  # those that the real data is enough for

    @property
    def held(self) -> int:
        return sum(fact.holds for fact in self.facts)

    def objections(self) -> list[str]:
        """Nothing, if the simulator behaves like the market."""
        found = [
            f"{TITLES[fact.name][0].lower()}{TITLES[fact.name][1:]}: {fact.simulated:.3g} "
            f"simulated, {fact.real:.3g} real"
            for fact in self.facts
            if fact.name in _KEY_FACTS and fact.far_off
        ]
        if 2 * self.held < len(self.facts):
            found.insert(0, f"only {self.held} of {len(self.facts)} facts hold")
        return found


def realism(counts: Counts, chains: Vector[Model]) -> Realism | None:
    """None if too little of the real market was measured. Both go through the same kernels."""
    real = counts.facts[0]
    if real["seconds"] < _FEWEST_SECONDS:
        return None
    recorder = new_recorder("simulated", chains, 0, 0, PRICE_SCALE, 10**9)
    normaliser = Normaliser("simulated", Settings(max_silence=1e9), logs_suspects=False)
    clocks = new(FactClock)
    duration = min(_MOST_SECONDS, _MOST_UPDATES / chains[0]["rate"])
    step = max(counts.clock_step_ns, 1)
    while recorder.time < duration:
        updates = recorder.record(duration)
        updates.rows["ts_ns"] -= updates.rows["ts_ns"] % step
        add_facts(clocks, normaliser.step(updates).states, 10.0**-updates.feed.size_decimals)
    simulated = facts_of(clocks[0]["sums"])
    facts = [
        Fact(name, value, simulated.get(name, math.nan)) for name, value in facts_of(real).items()
    ]
    return Realism(real, clocks[0]["sums"], facts)


def realism_notes(counts: Counts, chains: Vector[Model]) -> list[str]:
    found = realism(counts, chains)
    if not (found and (reasons := found.objections())):
        return []
    return [
        f"The simulator does not behave like this market ({'; '.join(reasons)}), so trust these "
        "figures little. `qreactive report` shows more."
    ]
