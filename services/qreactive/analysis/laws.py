"""Each model's stationary law of the queues, beside the law that was observed."""

from dataclasses import dataclass, field

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.price_moves import Moves, choose_moves, table_of
from qreactive.analysis.sampling import sample_markets
from qreactive.compiled.records import Floats
from qreactive.messages.errors import OptionError
from qreactive.messages.models import IntensityTable, ModelRecord
from qreactive.messages.settings import ModelKind, require_choice
from qreactive.model.birth_death import birth_death_law
from qreactive.model.counts import Counts
from qreactive.model.fit import fit
from qreactive.model.intensities import MAX_ROWS, in_units, level_rates
from qreactive.model.memory.fit import fit_memory
from qreactive.model.stationary import qbd_law, truncated_law
from qreactive.simulator.memoryless.chain import build_chain, typical_rate

MEMORYLESS: tuple[ModelKind, ...] = ("I", "IIa", "IIb", "poisson", "sized")
_INDEPENDENT: tuple[ModelKind, ...] = ("I", "poisson")
EMPIRICAL = "empirical"
_LOOKS, _EVENTS_BETWEEN_LOOKS = 50_000, 200
_LARGEST = 2 * MAX_ROWS  # a sampled law's last entry holds all larger queues


@dataclass(frozen=True)
class Law:
    """Probabilities by queue size, in AES of its level and rounded up. Both sides are pooled."""

    queues: list[Floats] = field(default_factory=list)  # from the first level; some laws stop short
    first_two: Floats | None = None  # [q1, q2] of one side
    bid_ask: Floats | None = None  # [q-1, q1]


def refit(model: ModelRecord, kind: ModelKind) -> ModelRecord:
    """Another of the models, from the same data."""
    require_choice("kind", kind, (*MEMORYLESS, "memory"))
    table_of(model)
    if kind == model.kind:
        return model
    if model.counts is None:
        raise OptionError(f"a table holds no data to fit Model {kind} to; use a replay's model")
    counts = Counts.from_bytes(model.counts)
    memory = fit_memory(counts) if kind == "memory" else None
    if kind == "memory" and memory is None:
        raise OptionError("only a replay under the memory model keeps what memory is fitted to")
    table = fit(counts, kind)
    return msgspec.structs.replace(model, kind=kind, table=table, memory=memory, calibration=None)


def stationary_laws(
    model: ModelRecord, moves: Moves | None = None, *, threads: int | None = None
) -> dict[str, Law]:
    """By name: empirical, I, poisson, IIa, IIa QBD, IIb, III over IIb, and III.

    The last is this model's table with its price moves, and no memory. A bare table has only its
    own law and that one.
    """
    table, moves = table_of(model), moves or choose_moves(model, threads=threads)
    laws: dict[str, Law] = {}
    if model.counts is None:
        fixed = not table.sizes and all(len(rates) == 1 for rates in table.rates)
        laws[model.kind] = independent_law(table) if fixed else simulated_law(table)
    else:
        laws[EMPIRICAL] = empirical_law(Counts.from_bytes(model.counts))
        laws |= {kind: independent_law(table_of(refit(model, kind))) for kind in _INDEPENDENT}
        if len(table.rates) > 1:
            second = table_of(refit(model, "IIa"))
            for name, joint in (("IIa", truncated_law(second)), ("IIa QBD", qbd_law(second))):
                laws[name] = Law([joint.sum(axis=1), joint.sum(axis=0)], joint)
        both_sides = refit(model, "IIb")
        # At a fixed price, real deep queues can take longer to settle than any run lasts.
        fixed_price = simulated_law(table_of(both_sides), threads=threads)
        laws["IIb"] = Law(fixed_price.queues[:1], bid_ask=fixed_price.bid_ask)
        if model.kind != "IIb":
            its_moves = choose_moves(both_sides, threads=threads)
            laws["III over IIb"] = simulated_law(table_of(both_sides), its_moves, threads=threads)
    return laws | {"III": simulated_law(table, moves, threads=threads)}


def independent_law(table: IntensityTable) -> Law:
    """In closed form, for Model I and the Poisson model."""
    queues = [birth_death_law(level_rates(table, level)[0]) for level in range(len(table.rates))]
    cut = [np.add.reduceat(law, np.arange(min(len(law), _LARGEST + 1))) for law in queues]
    first_two = np.outer(cut[0], cut[1]) if len(cut) > 1 else None
    return Law(queues, first_two, np.outer(cut[0], cut[0]))


def simulated_law(
    table: IntensityTable, moves: Moves | None = None, *, threads: int | None = None
) -> Law:
    """By Monte Carlo. Without `moves` the reference price stays."""
    chains = build_chain(table, moves.theta, moves.theta_reinit) if moves else build_chain(table)
    spacing = _EVENTS_BETWEEN_LOOKS / typical_rate(chains)
    volumes = sample_markets(chains, spacing, _LOOKS, threads).volumes
    lots = volumes.reshape(-1, len(table.aes), 2) * chains[0]["unit"][: len(table.aes), None]
    return _sampled_law(lots.transpose(0, 2, 1), table.aes)


def empirical_law(counts: Counts) -> Law:
    """From the book every 30 seconds."""
    return _sampled_law(counts.samples.astype(float), counts.aes)


def _sampled_law(lots: Floats, aes: list[float]) -> Law:
    """`lots` is [sample, side, level], and negative where a queue was out of sight."""
    queues = [
        np.where(lots[..., level] < 0, -1, in_units(lots[..., level], size).clip(0, _LARGEST))
        for level, size in enumerate(aes)
    ]
    return Law(
        [_frequencies(queue) for queue in queues],
        _frequencies(queues[0], queues[1]) if len(queues) > 1 else None,
        _frequencies(queues[0], queues[0][:, ::-1]),
    )


def _frequencies(*axes: NDArray[np.int64]) -> Floats:
    known = np.min(axes, axis=0) >= 0
    seen = np.zeros([axis.max(initial=0) + 1 for axis in axes])
    np.add.at(seen, tuple(axis[known] for axis in axes), 1 / max(known.sum(), 1))
    return seen
