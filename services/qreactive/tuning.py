"""The constants of how the predictor learns, and of the simulated market's news and impact.

`QREACTIVE_TUNING` overrides any of them, as JSON: `{"mixing_rate": 2, "keep_margin": 0.05}`.
Kernels get them as a record, so a sweep needs no edit and compiles nothing. A constant that
defines a feature, or the shape of stored state, stays beside that: saved weights depend on it.

Neighbouring predictions share one outcome, and together they count as one "independent case".
"""

import os
from functools import cache
from typing import Annotated, TypedDict, cast

import msgspec
import numpy as np

from qreactive.compiled.records import Start, Vector, fields_of, new
from qreactive.messages.errors import OptionError


class Tuning(TypedDict):
    # Fitting a model. A prior is worth so many events.
    unit_prior: Annotated[float, Start(3.0)]  # of a state's neighbours, in the paper's models
    sized_prior: Annotated[float, Start(10.0)]  # larger, since real events come in bursts
    size_law_prior: Annotated[float, Start(10.0)]
    memory_law_prior: Annotated[float, Start(5.0)]
    factor_prior: Annotated[float, Start(2.0)]  # that each weight of the memory model is 1
    # In the logarithm of the queue, from the widest. Each refines the one before.
    neighbourhoods: Annotated[Vector[float], 2, Start((1.0, 0.3))]
    last_row_load: Annotated[float, Start(0.8)]  # past the data: the most lots in for each one out

    # The simulated market's answer to our orders: see `simulator.memory.footprint`.
    impact_coefficient: Annotated[float, Start(0.75)]  # of the square-root law
    lasting_impact: Annotated[float, Start(1 / 3)]  # the share of it that never fades
    shown_impact: Annotated[float, Start(0.4)]  # of a resting order, against that of trading it
    slowest_refill: Annotated[float, Start(5.0)]  # seconds

    # News in the simulated market: see `simulator.memory.news` and `analysis.news`.
    spell_seconds: Annotated[float, Start(120.0)]  # that a busy or a quiet spell lasts on average
    widest_spells: Annotated[float, Start(0.75)]  # the most deviation of the pace's logarithm
    news_tails: Annotated[float, Start(0.8)]  # the deviation of the logarithm of a piece's scale
    news_power: Annotated[float, Start(0.25)]  # its size goes as this power of the regime's pace
    part_trade_lean: Annotated[float, Start(0.5)]  # against that of an event that moves a price
    strongest_pull: Annotated[float, Start(0.6)]  # log odds, at one usual move from the mid
    # Before any data, the imbalance's real correlation with the next move is taken to be this share
    # of what the model gives without news, give or take so much.
    real_correlation: Annotated[Vector[float], 2, Start((0.6, 0.2))]
    news_effort: Annotated[int, Start(300_000)]  # the most events in each round of the fit

    # Simulating tables. The events to spend: for each real one, at least, and at most.
    memory_effort: Annotated[Vector[int], 3, Start((25, 160_000, 500_000))]
    memoryless_effort: Annotated[Vector[int], 3, Start((60, 100_000, 1_500_000))]
    path_events: Annotated[Vector[int], 2, Start((200, 5000))]  # in a short path, and a long one
    events_between_probes: Annotated[int, Start(12)]
    fewest_table_cases: Annotated[int, Start(100)]  # with fewer, a spread takes the other's weights
    table_penalty: Annotated[float, Start(8.0)]
    table_shares: Annotated[Vector[float], 2, Start((0.05, 0.1))]  # the constant's, the imbalance's
    # Without memory, by the polynomial's degree, so that few paths give nearly a plane.
    degree_penalties: Annotated[Vector[float], 5, Start((0.01, 0.05, 1.0, 4.0, 16.0))]

    # Every regression.
    least_curvature: Annotated[float, Start(0.05)]  # so that a confident miss cannot throw it far
    longest_step: Annotated[float, Start(4.0)]  # log odds that one case may move a robust one
    least_variance: Annotated[float, Start(1e-3)]  # of a feature, in scaling its penalty

    # The scoreboard's baselines.
    baseline_warm_up: Annotated[int, Start(200)]  # cases; before them, skill would be an easy win
    baseline_interval: Annotated[int, Start(20)]  # cases between two fits
    rare_outcome: Annotated[float, Start(0.05)]  # below it, the plain frequency may stand in
    signal_baseline_penalty: Annotated[float, Start(30.0)]  # one pass cannot undo a wild first step
    order_baseline_penalty: Annotated[float, Start(10.0)]

    # The market's recent activity.
    session_gap: Annotated[float, Start(900.0)]  # seconds without a book that start a new session
    first_guess_seconds: Annotated[float, Start(10.0)]  # that the last session then counts for
    largest_size: Annotated[float, Start(20.0)]  # usual queues, so one wrong size does little harm

    # Signals. Probes lie one timestamp further apart after each so many, up to the widest spacing.
    probe_thinning: Annotated[int, Start(30_000)]
    widest_probe_spacing: Annotated[int, Start(64)]
    horizons_in_a_spell: Annotated[float, Start(10.0)]  # fills stay alike for so many horizons
    # The λ-return's span, in usual waits for a move. With less, a drift is learned too slowly.
    patience: Annotated[float, Start(0.5)]
    expert_penalties: Annotated[Vector[float], 4, Start((4, 20, 100, 500))]  # independent cases
    signal_memory: Annotated[float, Start(3000.0)]  # independent cases
    mixing_rate: Annotated[float, Start(1.0)]  # how fast trust goes to the expert with less loss
    raw_handicap: Annotated[float, Start(2.0)]  # log odds that the starting weights beat the raw
    # Timestamps between two fits: the fewest, and one more for so much curvature, up to the most.
    signal_interval: Annotated[Vector[float], 3, Start((100, 10, 4000))]
    # A feature's share of the penalty, where it is not 1.
    drift_share: Annotated[float, Start(2.0)]  # the constant's, for a target without sides
    constant_share: Annotated[float, Start(0.1)]
    raw_share: Annotated[float, Start(0.05)]
    raw_memory_share: Annotated[float, Start(0.2)]
    spread_share: Annotated[float, Start(0.3)]
    activity_share: Annotated[float, Start(2.0)]
    # With memory and no horizon, the starting weights lean on the imbalance in place of the raw
    # model, so it is what takes up an instrument's own slope.
    race_imbalance_share: Annotated[float, Start(0.05)]
    race_raw_share: Annotated[float, Start(0.3)]

    # Moves of the mid. Cases are thinned as probes are.
    move_thinning: Annotated[int, Start(15_000)]
    widest_move_spacing: Annotated[int, Start(128)]
    # Cases between two fits: the fewest, and one more for so many taught, up to the most.
    move_interval: Annotated[Vector[int], 3, Start((32, 30, 1000))]
    move_memory: Annotated[float, Start(30_000.0)]  # independent cases, as are the penalties
    move_penalties: Annotated[Vector[float], 2, Start((80, 25))]  # all, but the sooner move's
    strength_penalty: Annotated[float, Start(5.0)]  # on scaling all the starting weights
    variance_penalties: Annotated[Vector[float], 2, Start((200, 1000))]  # the constant's, the rest
    plain_variance_share: Annotated[float, Start(0.2)]
    largest_move: Annotated[float, Start(3.0)]  # volatilities; a larger one is learned as this
    largest_square: Annotated[float, Start(80.0)]  # variances, likewise

    # Orders. Shadows lie so many timestamps apart at least, and are thinned as probes are.
    closest_shadows: Annotated[int, Start(3)]
    shadow_thinning: Annotated[int, Start(20_000)]
    widest_shadow_spacing: Annotated[int, Start(128)]
    pool_thinning: Annotated[int, Start(100_000)]  # timestamps for each step to an emptier pool
    emptiest_pool: Annotated[int, Start(8)]  # times emptier than half full
    cases_in_a_spell: Annotated[float, Start(2.0)]  # that shadows which overlap in time count as
    order_interval: Annotated[int, Start(16)]  # shadows between two fits
    order_memory: Annotated[float, Start(5000.0)]  # independent cases, as are the penalties
    first_penalty: Annotated[float, Start(3.0)]  # added at first, when all cases share one spell
    # Instruments differ most in their level, and in what a size or a place costs. So the constant,
    # the obstacles to a fill and the queue's own features are freer than the rest.
    fill_penalties: Annotated[Vector[float], 2, Start((0.4, 4))]  # those, and the rest
    favour_penalties: Annotated[Vector[float], 3, Start((0.2, 1.5, 30))]  # level, obstacles, rest
    step_penalty: Annotated[float, Start(2.0)]
    largest_step: Annotated[float, Start(10.0)]  # expected steps after a fill; no more is learned
    largest_shadow: Annotated[float, Start(4.0)]  # usual queues; no more was seen to fill at once
    short_horizon_power: Annotated[float, Start(0.7)]  # a rare fill's chance goes as this power
    # The simulator's own weights, and its reaction to an order.
    simulated_penalty_share: Annotated[float, Start(0.2)]  # of a real stream's
    simulated_shadow_events: Annotated[int, Start(250_000)]
    simulated_orders: Annotated[int, Start(1500)]  # each with its impact, and without
    usual_reaction: Annotated[float, Start(1.0)]  # its prior deviation, in log odds
    largest_reaction: Annotated[float, Start(100.0)]  # usual queues; a larger order gets no more
    move_reaction_penalty: Annotated[float, Start(10.0)]  # in orders

    # Advice. A trial ends when a best price changes, or by one of these two.
    trial_change: Annotated[float, Start(0.1)]  # of `p_up`
    longest_trial: Annotated[float, Start(0.6)]  # market time
    # Trials follow each other up to the first number. For each further so many, one more is left
    # out between two, up to the third.
    trial_thinning: Annotated[Vector[int], 3, Start((5000, 300, 64))]
    advice_interval: Annotated[int, Start(32)]  # trials between two fits
    advice_memory: Annotated[int, Start(20_000)]  # trials
    advice_penalty: Annotated[float, Start(4.0)]  # in shadows
    # Of a choice that the advice would not pick. Otherwise it picks its own errors, and they add up
    # over an order's life to a cost that is too low.
    unchosen_weight: Annotated[float, Start(0.05)]
    noisy_spread: Annotated[int, Start(3)]  # price units; a wider one's trial counts less
    largest_jump: Annotated[int, Start(40)]  # spreads; a larger move counts as this
    largest_cost_weight: Annotated[float, Start(20.0)]  # price units; beyond, it is unstable
    keep_margin: Annotated[float, Start(0.02)]  # price units that another choice must save
    furthest_kept: Annotated[float, Start(7.0)]  # spreads from the far price
    # Paper orders race it against pegging. It falls back on that once they have saved less than
    # so many ticks each, by more than the head start in all.
    least_edge: Annotated[float, Start(0.02)]
    advice_head_start: Annotated[float, Start(2.0)]
    plain_margin: Annotated[float, Start(0.25)]  # spreads that taking must then save, at least
    race_memory: Annotated[float, Start(2000.0)]  # orders
    largest_race_gap: Annotated[float, Start(10.0)]  # ticks; one order counts for no more
    # What they paid beyond the forecast: the orders that a start at 0 counts as, and the memory.
    shortfall_orders: Annotated[Vector[float], 2, Start((15, 150))]

    # The user's inputs. A weight is in log odds, or in root mean squares of the move.
    input_penalty: Annotated[float, Start(4.0)]  # so a useful input's weight is about 0.5
    # Log odds against its being of any use; and for a volatility, whose errors last the longest.
    input_doubt: Annotated[Vector[float], 2, Start((3, 6))]
    # Errors count as correlated over so many cases. Whichever gives the most noise is used.
    input_spans: Annotated[Vector[float], 3, Start((2, 20, 200))]
    input_first_cases: Annotated[float, Start(8.0)]  # with fewer, extra noise is assumed
    input_memory: Annotated[float, Start(20_000.0)]  # independent cases
    input_recent_books: Annotated[int, Start(1000)]  # an input's change is from their mean
    input_ranks_memory: Annotated[int, Start(100_000)]  # books that a value is ranked among

    # Plans.
    child_queues: Annotated[float, Start(0.3)]  # the largest child, in usual queues
    child_slack: Annotated[float, Start(2.0)]  # its deadline, in times between two children
    longest_child: Annotated[float, Start(8.0)]  # market time; more adds risk, and saves little
    usual_memory: Annotated[float, Start(100_000.0)]  # seconds, of the books that it is costed in
    own_child_impact: Annotated[float, Start(0.15)]  # of a child, whose impact it pays itself
    child_shortfall: Annotated[float, Start(0.06)]  # price units that one pays beyond its forecast
    variance_of_a_move: Annotated[float, Start(0.3)]  # for each tick travelled, without a model


def tuning_record() -> Vector[Tuning]:
    """For kernels. Every caller shares it, so copy it to change it."""
    return _read(os.environ.get("QREACTIVE_TUNING") or "{}")[0]


def tuned() -> Tuning:
    """The same in Python's own numbers, which leave a float32 array as it is."""
    return _read(os.environ.get("QREACTIVE_TUNING") or "{}")[1]


@cache
def _read(text: str) -> tuple[Vector[Tuning], Tuning]:
    records, names = new(Tuning), [field.name for field in fields_of(Tuning)]
    try:
        for name, value in msgspec.json.decode(text, type=dict[str, float | list[float]]).items():
            if name not in names:
                raise ValueError(f"there is no constant {name!r}; see qreactive.tuning")
            records[name] = value
            if not (np.array_equal(records[name][0], value) and np.min(value) > 0):
                raise ValueError(f"{name} must be above 0, and like {new(Tuning)[name][0]}")
    except (ValueError, OverflowError, msgspec.DecodeError) as error:
        raise OptionError(f"QREACTIVE_TUNING: {error}") from None
    return records, cast(Tuning, {name: records[name][0].tolist() for name in names})
