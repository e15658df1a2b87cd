"""The steps of the tabu search as machine code, for a quadratic merit and linear rows."""

from typing import NamedTuple

import numpy as np

from ....compiler import compiled
from ....program import Array, Indices

_WORK_PER_CALL = 4_000_000  # a few milliseconds, after which the clock gets a look
_MOST_WEIGHT = 1e18  # in hairs


class SparseRows(NamedTuple):
    """A sparse matrix by rows."""

    starts: Indices
    columns: Indices
    entries: Array


class FlipTable(NamedTuple):
    """The flips, in the order of their second places. See `Flips.places`."""

    starts: Indices  # of the flips that have each second place
    firsts: Indices  # their first places
    curvatures: Array  # what each adds to the merit besides its slopes
    effects: SparseRows  # of each on the rows
    hessian: SparseRows


class TabuState(NamedTuple):
    x: Array
    rooms: Array  # how far each place can go
    allowed_from: Array  # the step from which each place is not tabu
    slopes: Array  # of the merit, for each place
    rows: Array
    lower: Array
    upper: Array
    weights: Array
    best_x: Array
    merits: Array  # the present one, and the least at which all rows have held


@compiled
def advance(
    table: FlipTable,
    at: TabuState,
    tenures: Array,
    step: int,
    hair: float,
    growth: float,
    decay: float,
) -> tuple[int, int]:
    """Make some steps, from this one on. Returns the next one's number, and the work done."""
    effects, hessian, n, work = table.effects, table.hessian, len(at.x), 0
    rows, lower, upper, weights, merits = at.rows, at.lower, at.upper, at.weights, at.merits
    most_weight = _MOST_WEIGHT * hair
    while step < len(tenures) and work < _WORK_PER_CALL:
        penalty = 0.0
        for row in range(len(rows)):
            beyond = max(rows[row] - upper[row], lower[row] - rows[row])
            if beyond > 0:
                weights[row] = min(growth * weights[row], most_weight)
                penalty += weights[row] * beyond
        if penalty == 0:
            for row in range(len(rows)):
                weights[row] *= decay
            if merits[0] < merits[1] - hair:
                merits[1] = merits[0]
                for i in range(n):
                    at.best_x[i] = at.x[i]
        record = merits[1] - merits[0] - penalty - hair if merits[1] < np.inf else -np.inf
        least, chosen, chosen_second, ties = np.inf, -1, 0, 0
        for second in range(2 * n + 1):
            if at.rooms[second] < 1:
                continue
            work += 4 * (table.starts[second + 1] - table.starts[second])
            for flip in range(table.starts[second], table.starts[second + 1]):
                first = table.firsts[flip]
                if at.rooms[first] < 1:
                    continue
                is_tabu = max(at.allowed_from[first], at.allowed_from[second]) > step
                bar = min(least + hair, record) if is_tabu else least + hair
                score = at.slopes[first] + at.slopes[second] + table.curvatures[flip]
                entry, relief = effects.starts[flip], penalty  # the most that rows can yet give
                while entry < effects.starts[flip + 1] and score - relief < bar:
                    row = effects.columns[entry]
                    new = rows[row] + effects.entries[entry]
                    before = max(rows[row] - upper[row], lower[row] - rows[row], 0.0)
                    score += weights[row] * (max(new - upper[row], lower[row] - new, 0.0) - before)
                    relief -= weights[row] * before
                    entry += 1
                work += 4 * (entry - effects.starts[flip])
                if entry == effects.starts[flip + 1] and score < bar:
                    ties = 1 if score < least - hair else ties + 1
                    if int(tenures[step] * 1e9) % ties == 0:  # a random one of those that tie
                        least, chosen, chosen_second = score, flip, second
        step, work = step + 1, work + len(rows) + 2 * n
        if chosen < 0:
            for place in range(2 * n):
                at.allowed_from[place] = 0
            continue
        first = table.firsts[chosen]
        merits[0] += at.slopes[first] + at.slopes[chosen_second] + table.curvatures[chosen]
        for entry in range(effects.starts[chosen], effects.starts[chosen + 1]):
            rows[effects.columns[entry]] += effects.entries[entry]
        for place in (first, chosen_second):
            if place < 2 * n:
                i, change, back = place % n, 1 - 2 * (place // n), (place + n) % (2 * n)
                at.x[i] += change
                at.rooms[place] -= 1
                at.rooms[back] += 1
                at.allowed_from[back] = step + tenures[step - 1]
                work += 2 * (hessian.starts[i + 1] - hessian.starts[i])
                for entry in range(hessian.starts[i], hessian.starts[i + 1]):
                    at.slopes[hessian.columns[entry]] += change * hessian.entries[entry]
                    at.slopes[n + hessian.columns[entry]] -= change * hessian.entries[entry]
    return step, work
