"""The baseline: Model III over Model I, adding up all 18 rates at each event."""

import numpy as np
from numba import njit

from qreactive.model.birth_death import birth_death_law
from qreactive.model.intensities import level_rates


def plain_model(table):
    """Rates [level, row, kind], running totals of each level's invariant law, and AES."""
    rates = np.stack([level_rates(table, level)[0] for level in range(len(table.rates))])
    laws = np.cumsum([birth_death_law(level, cap=200) for level in rates], axis=1)
    return rates, laws, np.array(table.aes)


@njit(cache=True)
def _best(queues, side):
    for level in range(queues.shape[1]):
        if queues[side, level]:
            return level
    return queues.shape[1]


@njit(cache=True)
def _draw(laws, level):
    return np.searchsorted(laws[level], np.random.random())


@njit(cache=True)
def _rescaled(queue, ratio):
    return max(1, int(queue * ratio + np.random.random())) if queue else 0


@njit(cache=True)
def _redraw(queues, laws):
    for side in range(2):
        for level in range(queues.shape[1]):
            queues[side, level] = _draw(laws, level)


@njit(cache=True)
def _shift(queues, towards, laws, aes):
    last = queues.shape[1] - 1
    for level in range(last):
        queues[towards, level] = _rescaled(queues[towards, level + 1], aes[level + 1] / aes[level])
    for level in range(last, 0, -1):
        ratio = aes[level - 1] / aes[level]
        queues[1 - towards, level] = _rescaled(queues[1 - towards, level - 1], ratio)
    queues[towards, last], queues[1 - towards, 0] = _draw(laws, last), 0


@njit(cache=True)
def plain_paths(rates, laws, aes, theta, theta_reinit, duration, paths, seed):
    """For each path: its events, the mid's change in ticks, continuations and alternations."""
    np.random.seed(seed)
    levels, last_row = rates.shape[0], rates.shape[1] - 1
    queues, running = np.zeros((2, levels), np.int64), np.zeros(6 * levels)
    results = np.zeros((paths, 4))
    for path in range(paths):
        _redraw(queues, laws)
        time, reference, last_move = 0.0, 0, 0
        lean = first_lean = _best(queues, 1) - _best(queues, 0)
        while True:
            total, index = 0.0, 0
            for side in range(2):
                for level in range(levels):
                    row = min(queues[side, level], last_row)
                    for kind in range(3):
                        total += rates[level, row, kind]
                        running[index] = total
                        index += 1
            time -= np.log(1 - np.random.random()) / total
            if time > duration:
                break
            point, index = np.random.random() * total, 0
            while running[index] <= point:
                index += 1
            side, level, kind = index // (3 * levels), index // 3 % levels, index % 3
            queues[side, level] += -1 if kind else 1
            results[path, 0] += 1
            if queues[side, level] > 1:
                continue
            change = _best(queues, 1) - _best(queues, 0) - lean
            towards = 1 if change > 0 else 0
            if change and queues[towards, 0] == 0 and np.random.random() < theta:
                move = 2 * towards - 1
                results[path, 2] += move == last_move
                results[path, 3] += move == -last_move
                reference, last_move = reference + move, move
                if np.random.random() < theta_reinit:
                    _redraw(queues, laws)
                else:
                    _shift(queues, towards, laws, aes)
            lean = _best(queues, 1) - _best(queues, 0)
        results[path, 1] = reference + (lean - first_lean) / 2
    return results
