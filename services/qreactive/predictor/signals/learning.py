"""Sends probes into a stream, and scores and teaches the signals by what becomes of them."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import SCRATCH, Cube, Floats, Matrix, Start, Vector
from qreactive.learning.baseline import Baseline, baseline_says, teach_baseline
from qreactive.learning.features import FeatureSet
from qreactive.learning.regression import Example, Workspace, forecast_of, sigmoid
from qreactive.learning.scores import Score, add_score
from qreactive.messages.targets import BY_TARGET, FILL, FIRST_TIMED, TARGETS, UP
from qreactive.messages.updates import ASK, BID
from qreactive.predictor.outcome_log import Log, add_outcome
from qreactive.predictor.signals.calibration import Learner, corrected, learn
from qreactive.predictor.signals.cases import EXPERTS, Case
from qreactive.predictor.signals.features import (
    FEATURES,
    FIRST_ACTIVITY,
    FIRST_WITH_MEMORY,
    SIGNAL_FEATURES,
    SPREAD,
    Flow,
    stamps_per_outcome,
)
from qreactive.predictor.signals.lambda_return import (
    noise_of_a_fill,
    noise_of_a_rise,
    note_forecast,
    start_waiting,
)
from qreactive.predictor.signals.probes import SLOTS, Probes, add_probe
from qreactive.tuning import Tuning

_BASELINE = FeatureSet("signal_baseline")
_CONSTANT, _IMBALANCE = map(_BASELINE.add, ("constant", "imbalance"))
_LOG_OWN_QUEUE = _BASELINE.add("log_own_queue")  # only for a target with a horizon
_NO_CONSTANT = 1e12  # times the penalty, for a target without sides


@_BASELINE.sizes
class _SignalBaseline(Baseline):
    pass


class SignalLearner(TypedDict):
    tuning: Annotated[Tuning, SCRATCH]
    targets: Annotated[int, SCRATCH]  # how many are in use
    horizon_seconds: Annotated[Vector[float], BY_TARGET, SCRATCH]  # or infinite
    penalty_shares: Annotated[Cube[float], 2, BY_TARGET, FEATURES, SCRATCH]
    work: Annotated[Workspace, SCRATCH]
    # Whether another learner forecasts each target. Probes then only score it.
    is_lent: Annotated[Vector[int], BY_TARGET, SCRATCH]
    shortest_horizon: float  # seconds; the feed cannot show what happens within less
    calibrated: int
    has_trades: int
    # The last book, which gets a probe if it turns out to be the last of its timestamp.
    seq: Annotated[int, Start(-1)]
    ts_ns: int
    predicted: int  # whether it got forecasts
    wide: int  # whether its spread was over one tick
    spread: Annotated[int, Start(1)]  # ticks
    trusted: int  # whether its status was ok
    aes: float  # lots
    features: Annotated[Vector[float], SIGNAL_FEATURES]
    raw: Annotated[Matrix[float], 2, BY_TARGET]  # log odds or amounts, by [side, target]
    published: Annotated[Matrix[float], 2, BY_TARGET]
    added_up: float  # by the user's inputs, to the published log odds of a rise

    stamps: int  # timestamps that could have had a probe
    flow: Flow
    layer_remembers: int  # whether the learners correct a raw model that has memory
    learners: Annotated[Matrix[Learner], 2, BY_TARGET]  # by [wide, target]
    baselines: Annotated[Matrix[_SignalBaseline], 2, BY_TARGET]
    scores: Annotated[Vector[Score], BY_TARGET]


class ProbePool(TypedDict):
    """A probe keeps its slot for its longest horizon, so very long ones have their own pool."""

    probes: Probes
    cases: Annotated[Vector[Case], SLOTS]  # each beside its probe
    since_probe: int  # timestamps


@inlined
def consider_probe(memory: SignalLearner, pool: ProbePool) -> None:
    """Neighbouring books teach the same. So probes are spaced out as data piles up, and twice as
    far for each eighth of the slots that is taken."""
    taken, tuning = pool["probes"]["made"] - pool["probes"]["freed"], memory["tuning"]
    spacing = min(1 + memory["stamps"] // tuning["probe_thinning"], tuning["widest_probe_spacing"])
    pool["since_probe"] += 1
    if taken < SLOTS and pool["since_probe"] >= spacing << (8 * taken // SLOTS):
        _send_probe(memory, pool["probes"], pool["cases"], pool["since_probe"])
        pool["since_probe"] = 0


@apart
def _send_probe(memory: SignalLearner, probes: Probes, cases: Vector[Case], weight: int) -> None:
    flow, wide, raw, tuning = memory["flow"], memory["wide"], memory["raw"], memory["tuning"]
    if memory["layer_remembers"] and not probes["first_horizon"]:
        up = sigmoid(memory["published"][BID, UP] - memory["added_up"])
        note_forecast(probes, cases, flow, up, weight, tuning)
    case = cases[add_probe(probes, memory["seq"], memory["ts_ns"], flow["size"])]
    start_waiting(case, flow)
    case["seq"], case["ts_ns"] = memory["seq"], memory["ts_ns"]
    case["wide"], case["trusted"], case["weight"] = wide, memory["trusted"], weight
    case["spread"] = memory["spread"]
    for index in range(FEATURES):
        needs_memory = index == SPREAD or FIRST_WITH_MEMORY <= index < FIRST_ACTIVITY
        is_used = memory["layer_remembers"] or not needs_memory
        case["features"][index] = memory["features"][index] if is_used else 0.0
    for side in range(2):
        case["size"][side] = flow["size"][side]
        case["log_size"][side] = math.log(flow["size"][side] / memory["aes"])
    for target in range(memory["targets"]):
        for expert in range(0 if memory["is_lent"][target] else EXPERTS):
            weights = memory["learners"][wide, target]["experts"][expert]
            bid, ask = corrected(weights, memory["features"], target, raw)
            case["experts"][BID, target, expert], case["experts"][ASK, target, expert] = bid, ask
        baseline, features = memory["baselines"][wide, target], memory["work"]["features"]
        for side in range(2):
            case["raw"][side, target] = raw[side, target]
            case["published"][side, target] = memory["published"][side, target]
            size = _write_baseline_features(case, target, side, features)
            case["baseline"][side, target] = baseline_says(baseline, features, size, tuning)


@inlined
def _write_baseline_features(case: Case, target: int, side: int, features: Floats) -> int:
    """Returns how many there are."""
    own, other = case["size"][side], case["size"][1 - side]
    features[_CONSTANT], features[_IMBALANCE] = 1.0, (own - other) / (own + other)
    features[_LOG_OWN_QUEUE] = case["log_size"][side]
    return _LOG_OWN_QUEUE + (target >= FIRST_TIMED)


@inlined
def is_judged(memory: SignalLearner, probes: Probes, target: int) -> bool:
    """Whether these probes' outcomes count for the target."""
    ours = target >= FIRST_TIMED or not probes["first_horizon"]
    ours &= memory["horizon_seconds"][target] >= memory["shortest_horizon"]
    return ours and (memory["has_trades"] > 0 or not TARGETS[target]["needs_trades"])


@apart
def learn_outcomes(memory: SignalLearner, probes: Probes, cases: Vector[Case], log: Log) -> None:
    for index in range(probes["outcomes"]):
        outcome = probes["outcome"][index]
        case, happened = cases[outcome["slot"]], outcome["happened"]
        target, side = signed(outcome["target"]), signed(outcome["side"])
        if is_judged(memory, probes, target):
            _score(memory["scores"][target], case, target, side, happened, log)
            _teach_baseline(memory, case, target, side, happened)
            if memory["calibrated"] and not memory["is_lent"][target]:
                _teach_when_known(memory, case, target, side, happened)
    probes["outcomes"] = 0


@inlined
def _score(totals: Score, case: Case, target: int, side: int, happened: float, log: Log) -> None:
    kind, baseline = TARGETS[target]["kind"], case["baseline"][side, target] + 0.0
    said = forecast_of(case["published"][side, target] + 0.0, kind)
    raw, spread = forecast_of(case["raw"][side, target] + 0.0, kind), signed(case["spread"])
    if not math.isnan(baseline):
        baseline = forecast_of(baseline, kind)
        if case["trusted"]:
            add_score(totals, kind, (said, raw, baseline), happened, case["ts_ns"], spread)
    asked = case["seq"], case["ts_ns"], signed(case["trusted"]), spread
    placed = side, signed(0), case["size"][side] + 0.0, 0.0
    add_outcome(log, target, asked, placed, (said, raw, baseline, happened))


@inlined
def _teach_baseline(
    memory: SignalLearner, case: Case, target: int, side: int, happened: float
) -> None:
    work, tuning, about = memory["work"], memory["tuning"], TARGETS[target]
    size = _write_baseline_features(case, target, side, work["features"])
    example = Example(work["features"], size, 0.0, happened, 1.0)
    penalty = tuning["signal_baseline_penalty"]
    penalties = penalty if about["sides"] > 1 else penalty * _NO_CONSTANT, penalty
    baseline = memory["baselines"][case["wide"], target]
    teach_baseline(baseline, example, about["kind"], penalties, work, tuning)


@inlined
def _teach_when_known(
    memory: SignalLearner, case: Case, target: int, side: int, happened: float
) -> None:
    """At one tick, a bid's fill and a fall are nearly one event, so the fill awaits the move."""
    shares_noise = memory["layer_remembers"] and target == FILL and not case["wide"]
    if target == UP:
        case["rose"] = happened
    if shares_noise:
        case["filled"][side] = happened
    else:
        noise = noise_of_a_rise(case, happened) * (target == UP)
        _teach(memory, case, (target, side, happened, noise))
    if (shares_noise or target == UP) and not math.isnan(case["rose"]):
        for each in range(2):
            filled, case["filled"][each] = case["filled"][each] + 0.0, math.nan
            if not math.isnan(filled):
                _teach(memory, case, (signed(FILL), each, filled, noise_of_a_fill(case, each)))


@inlined
def _teach(memory: SignalLearner, case: Case, label: tuple[int, int, float, float]) -> None:
    target, tuning = label[0], memory["tuning"]
    shared = stamps_per_outcome(memory["flow"], memory["horizon_seconds"][target], tuning)
    shares = memory["penalty_shares"][memory["layer_remembers"], target]
    learner = memory["learners"][case["wide"], target]
    learn(learner, case, label, shared, shares, memory["work"], tuning)
