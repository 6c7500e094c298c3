"""Chooses the simulator for a study, and says how far to trust it."""

from dataclasses import dataclass

from qreactive.analysis.news import add_news
from qreactive.analysis.price_moves import Moves, choose_moves, fitted, table_of
from qreactive.compiled.records import Vector
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.model.counts import Counts
from qreactive.model.fit import table_kind
from qreactive.model.suitability import objections
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.memoryless.state import Chain
from qreactive.simulator.path import Model

_TOO_DEEP = 2.0


@dataclass(frozen=True)
class Simulator:
    chains: Vector[Model]
    kind: str
    moves: Moves  # with memory, the share of emptied queues that the price was seen to follow
    notes: list[str]


def choose_simulator(
    model: ModelRecord,
    theta: float | None = None,
    theta_reinit: float | None = None,
    threads: int | None = None,
    impact_coefficient: float | None = None,
) -> Simulator:
    """A theta that is given asks for the paper's Model III, which has no memory."""
    remembers = bool(fitted(model).memory) and theta is None and theta_reinit is None
    counts = Counts.from_bytes(model.counts) if model.counts else None
    kind = model.kind if remembers else table_kind(model.kind)
    reasons = objections(counts, kind) if counts else []
    notes = [f"The model does not suit this data: {why}." for why in reasons]
    if model.memory and remembers:
        with_memory = build_memory_chain(model.memory, impact_coefficient)
        if counts:
            add_news(with_memory, model.memory, counts.facts[0])
        followed = model.table.follow_rate if model.table else 0.0
        return Simulator(with_memory, kind, Moves(followed, 0.0), notes)
    if impact_coefficient is not None:
        raise OptionError(
            "impact_coefficient is for the memory model. In the paper's models, which a theta also "
            "asks for, impact comes from the queues alone"
        )
    if model.memory:
        notes.append("A theta was given, so this is the sized model, which has no memory.")
    moves = choose_moves(model, theta, theta_reinit, threads=threads)
    chains = build_chain(table_of(model), moves.theta, moves.theta_reinit)
    notes += _too_deep(chains[0], counts) if counts else []
    return Simulator(chains, kind, moves, notes + moves.notes)


def _too_deep(chain: Chain, counts: Counts) -> list[str]:
    notes = []
    for level in range(chain["levels"]):
        cells = counts.queues[counts.queues["level"] == level]
        if (held := float((cells["own"] * cells["seconds"]).sum())) > 0:
            drawn = chain["books"][:, 2 * level].mean() * chain["unit"][level]
            if (ratio := drawn * cells["seconds"].sum() / held) > _TOO_DEEP:
                notes.append(
                    f"The model's queue {level + 1} holds {ratio:.1f} times the observed volume, "
                    "so large market orders come out too cheap. Prefer the memory model."
                )
    return notes
