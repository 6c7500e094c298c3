"""A predictor's scores and its calibration layer, from its state."""

from qreactive.compiled.records import Vector, as_records
from qreactive.learning.scores import target_scores
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.messages.signals import ModelInUse, Scoreboard, TargetScore
from qreactive.messages.targets import TARGETS, scored_targets
from qreactive.predictor.advice.learning import AdviceLearner
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.inputs.keeping import with_gains
from qreactive.predictor.inputs.layer import InputLayer
from qreactive.predictor.kernel import PredictorMemory
from qreactive.predictor.layer import packed_layer
from qreactive.predictor.moves.following import NEXT_STEP
from qreactive.predictor.moves.learning import MoveLearner


def scoreboard_of(
    symbol: str,
    memories: Vector[PredictorMemory],
    moves: Vector[MoveLearner],
    advice: Vector[AdviceLearner],
    inputs: Vector[InputLayer],
    of_orders: list[TargetScore],
    model: ModelRecord | None,
    closed: bool,
    settings: Settings,
) -> Scoreboard:
    memory, kind = memories[0], model.kind if model else settings.model
    layer = memories, moves, as_records(CostWeights, advice["weights"]), inputs, kind, settings
    orders, now_ns = memory["orders"]["scores"], int(memory["ts_ns"])
    scores = [*memory["scores"], *orders["kinds"], orders["move"]]
    scores += [advice[0]["race"]["cost_score"], moves[NEXT_STEP]["scores"][0]]
    scores += [*moves["scores"][NEXT_STEP + 1 :].flat]
    names = scored_targets(settings.horizons).items()
    named = {(name, TARGETS["kind"][place]): scores[place] for place, name in names}
    return Scoreboard(
        symbol=symbol,
        seq=int(memory["seq"]),
        ts_ns=now_ns,
        targets=with_gains(target_scores(named, now_ns), inputs, settings) + of_orders,
        calibration=packed_layer(*layer) if settings.calibrated else None,
        model=_in_use(model) if model else None,
        closed=closed,
    )


def _in_use(model: ModelRecord) -> ModelInUse:
    return ModelInUse(
        version=model.version,
        seq=model.seq,
        ts_ns=model.ts_ns,
        events=model.events,
        pinned=bool(model.command and model.command.pinned),
        note=model.command.note if model.command else "",
    )
