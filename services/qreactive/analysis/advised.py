"""The signals and the advice, as a tactic sees them."""

from typing import TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.predictor.advice import choosing
from qreactive.predictor.advice.choosing import CostWeights, Question, Verdict, weigh
from qreactive.predictor.advice.scene import Scene
from qreactive.simulator.tactics import KEEP, POST, TAKE, Now


class Adviser(TypedDict):
    question: Question  # its latency, its fees and `may_be_shown` are the caller's to set
    verdict: Verdict


@inlined
def advise_tactic(
    adviser: Adviser, weights: CostWeights, scene: Scene, side: int, lot: float, now: Now
) -> None:
    """`lot` is the lots in a size of 1."""
    question, verdict = adviser["question"], adviser["verdict"]
    question["side"], question["size"] = side, now.remaining * lot
    question["seconds"], question["resting"] = now.seconds_left, now.resting > 0
    question["price"], question["ahead"] = now.price, now.ahead * lot
    weigh(weights, scene, question, verdict)
    best = verdict["best"]
    now.advice = int(TAKE if best == choosing.TAKE else KEEP if best == choosing.KEEP else POST)
    now.advice_price, now.expected_cost = verdict["price"][best], verdict["cost"][best]
