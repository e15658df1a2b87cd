"""The steps of the search, as machine code."""

import math

from ....compiler import compiled, inner
from ....program.tape.sweeps import Sweeps, linearise
from .arrays import HAIR, STEP, VIOLATED, WORK, Room, Rules, Table, Walk
from .proposals import drawn, propose

_HEAVIEST = 1e15  # in first weights: at this one, all are scaled back
_LIGHTEST = 1e-9  # of the heaviest: scaling back leaves none lighter
_WORK_PER_STEP = 300_000  # it weighs no further change after this


@compiled
def advance(table: Table, sweeps: Sweeps, at: Walk, room: Room, rules: Rules, work: int) -> None:
    """Make steps until the count of work has reached this."""
    counts, n = at.counts, len(at.x)
    while counts[WORK] < work:
        penalty = _weigh_rows(at, rules)
        if counts[VIOLATED] == 0 and at.values[0] < at.least[0] - HAIR * at.units[0]:
            at.least[0] = at.values[0]
            for i in range(n):
                at.best_x[i] = at.x[i]
        hair = HAIR * at.weights[0] * at.units[0]
        record = at.weights[0] * (at.least[0] - at.values[0]) - penalty - hair
        record = record if math.isfinite(record) else -math.inf
        least, chosen, ties, most_work = math.inf, -1, 0, counts[WORK] + _WORK_PER_STEP
        for k in range(propose(table, at, room, rules)):
            if counts[WORK] > most_work:
                break
            i, pair, size = room.firsts[k], room.pairs[k], room.sizes[k]
            allowed_from = at.allowed_from[i + n * (size < 0)]
            if pair >= 0:
                j = table.partners.places[pair]
                allowed_from = max(allowed_from, at.allowed_from[j + n * (size > 0)])
            is_tabu = allowed_from > counts[STEP]
            if is_tabu and record == -math.inf:
                continue
            score = _score(table, sweeps, at, room, i, pair, size)
            if (
                score < (min(least + hair, record) if is_tabu else least + hair)
                and score > -math.inf
            ):
                ties = 1 if score < least - hair else ties + 1
                if ties == 1 or drawn(counts, ties) == 0:
                    least, chosen = score, k
        counts[STEP] += 1
        counts[WORK] += 20
        if chosen >= 0:
            i, pair, size = room.firsts[chosen], room.pairs[chosen], room.sizes[chosen]
            tenure = 1 + drawn(counts, int(rules.tenure))
            for _ in range(1 + (pair >= 0)):
                _change(table, sweeps, at, room, i, size)
                at.allowed_from[i + n * (size > 0)] = counts[STEP] + tenure
                i, size = table.partners.places[pair] if pair >= 0 else i, -size


@inner
def _beyond(at: Walk, row: int, value: float) -> float:
    return (
        0.0
        if at.lower[row] <= value <= at.upper[row]
        else max(value - at.upper[row], at.lower[row] - value)
    )


@inner
def _weigh_rows(at: Walk, rules: Rules) -> float:
    """Those that are violated grow heavier, or else the merit does. Returns the penalty."""
    weights, penalty, heaviest = at.weights, 0.0, 0.0
    if at.counts[VIOLATED] == 0:
        weights[0] *= rules.greed
        heaviest = weights[0] * at.units[0]
    for row in at.violated[: at.counts[VIOLATED]]:
        weights[row] *= rules.growth
        penalty += weights[row] * _beyond(at, row, at.values[row])
        heaviest = max(heaviest, weights[row] * at.units[row])
    at.counts[WORK] += 2 * at.counts[VIOLATED]
    if heaviest < _HEAVIEST:
        return penalty
    for row in range(len(weights)):
        weights[row] = max(weights[row] / heaviest, _LIGHTEST / at.units[row])
    return penalty / heaviest


@inner
def _score(
    table: Table, sweeps: Sweeps, at: Walk, room: Room, i: int, pair: int, size: float
) -> float:
    """What that change would add to the weighted merit and violations."""
    starts, functions, bends = table.entries
    score, has_nodes = 0.0, len(table.cones) > 0
    if pair < 0 and not has_nodes:
        at.counts[WORK] += 6 + 2 * (starts[i + 1] - starts[i])
        for entry in range(starts[i], starts[i + 1]):
            score += _cost(at, functions[entry], size * (at.slopes[entry] + size * bends[entry]))
        return score
    j, count, saved = table.partners.places[pair] if pair >= 0 else i, 0, 0
    for side in range(1 + (pair >= 0)):
        k, step = (j, -size) if side else (i, size)
        for entry in range(starts[k], starts[k + 1]):
            room.changes[functions[entry]] += step * (at.slopes[entry] + step * bends[entry])
            room.touched[count] = functions[entry]
            count += 1
        if has_nodes:
            saved = _move_nodes(table, sweeps, room, k, at.x[k] + step, saved)
            at.counts[WORK] += table.cone_work[k]
    if pair >= 0:
        for place in range(table.crossed_from[pair], table.crossed_to[pair]):
            function = functions[table.crossings.places[place]]
            room.changes[function] -= size * size * table.crossings.numbers[place]
    for function in room.touched[:count]:
        score += _cost(at, function, room.changes[function])
        room.changes[function] = 0.0
    at.counts[WORK] += 10 + 3 * count
    for side in range((1 + (pair >= 0)) * has_nodes - 1, -1, -1):
        k = j if side else i
        sweeps.values[k] = at.x[k]
        for place in range(table.cone_starts[k + 1] - 1, table.cone_starts[k] - 1, -1):
            saved -= 1
            sweeps.values[table.cones[place]] = room.saved[saved]
    return score


@inner
def _cost(at: Walk, function: int, change: float) -> float:
    if function == 0:
        return at.weights[0] * change
    value, lower, upper = at.values[function], at.lower[function], at.upper[function]
    new = value + change
    rise = max(new - upper, lower - new, 0.0) - max(value - upper, lower - value, 0.0)
    return at.weights[function] * rise + 0.0 * change  # the last term hands on a NaN


@inner
def _move_nodes(table: Table, sweeps: Sweeps, room: Room, i: int, value: float, saved: int) -> int:
    """Add to the changes what the variable's new value does on the tape."""
    nodes, values = table.cones[table.cone_starts[i] : table.cone_starts[i + 1]], sweeps.values
    for k in range(len(nodes)):
        room.saved[saved + k] = values[nodes[k]]
    values[i] = value
    linearise(sweeps, nodes)
    for k in range(len(nodes)):
        change = values[nodes[k]] - room.saved[saved + k]
        for use in range(table.uses.starts[nodes[k]], table.uses.starts[nodes[k] + 1]):
            room.changes[table.uses.places[use]] += table.uses.numbers[use] * change
    return saved + len(nodes)


@inner
def _change(table: Table, sweeps: Sweeps, at: Walk, room: Room, i: int, size: float) -> None:
    (starts, functions, bends), crossings, counts = table.entries, table.crossings, at.counts
    at.x[i] += size
    _move_nodes(table, sweeps, room, i, at.x[i], 0)
    for entry in range(starts[i], starts[i + 1]):
        row = functions[entry]
        at.values[row] += size * (at.slopes[entry] + size * bends[entry]) + room.changes[row]
        room.changes[row], position = 0.0, at.positions[row]
        if row == 0 or (position >= 0) == (_beyond(at, row, at.values[row]) > 0):
            continue
        if position < 0:
            at.violated[counts[VIOLATED]], at.positions[row] = row, counts[VIOLATED]
            counts[VIOLATED] += 1
        else:
            counts[VIOLATED] -= 1
            last = at.violated[position] = at.violated[counts[VIOLATED]]
            at.positions[last], at.positions[row] = position, -1
    for place in range(crossings.starts[i], crossings.starts[i + 1]):
        at.slopes[crossings.places[place]] += size * crossings.numbers[place]
    counts[WORK] += 4 * (starts[i + 1] - starts[i]) + crossings.starts[i + 1] - crossings.starts[i]
