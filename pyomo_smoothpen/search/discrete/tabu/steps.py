"""The steps of the search, as machine code."""

import math
from typing import NamedTuple

import numpy as np

from ....compiler import Places, compiled, inner
from ....program import Array, Indices, Mask
from ....program.tape.sweeps import Sweeps, linearise

_HEAVIEST = 1e15  # in first weights: at this one, all are scaled back
_LIGHTEST = 1e-9  # of the heaviest: scaling back leaves none lighter
_HAIR = 1e-9  # in the merit's unit: a smaller gain is none
_ROWS = 3  # the most violated ones whose variables a step weighs
_BREADTH = 50  # the most variables that it weighs for one of those
_WORK_PER_STEP = 300_000  # it weighs no further change after this
VIOLATED, STEP, DRAWN, WORK = range(4)  # the counts


class Lists(NamedTuple):
    """A sparse matrix by rows."""

    starts: Places
    places: Places
    numbers: Array


class Table(NamedTuple):
    """See `Layout`."""

    entries: Lists  # of each variable: its functions, and the factor on its square in each
    variables: Indices  # of each entry
    members: Lists  # of each function: the entries that can move
    crossings: Lists  # of each variable: the entries whose slopes it changes, and how fast
    partners: Lists  # of each variable: those that may change the other way at the same time
    crossed_from: Indices  # of each such pair: its part of the first one's crossings
    crossed_to: Indices
    cone_starts: Indices  # of each variable: the nodes that it changes, outside the quadratics
    cones: Indices
    cone_work: Indices
    uses: Lists  # of each such node: the functions that have it as a term, and its factors there
    movable: Indices
    x_lower: Array
    x_upper: Array
    is_integer: Mask


class Walk(NamedTuple):
    """Where it stands."""

    x: Array
    slopes: Array  # of each entry
    values: Array  # of each function
    lower: Array
    upper: Array
    units: Array  # of each function: about what one step changes it by
    weights: Array  # for each unit
    violated: Indices  # those rows, in any order
    positions: Indices  # of each row among them, or −1
    allowed_from: Indices  # the step from which each variable may rise, and then fall
    reach: Array  # of each variable: the size of a step that no row decides
    best_x: Array
    least: Array  # the merit there
    counts: Indices


class Room(NamedTuple):
    firsts: Indices  # of the changes that a step weighs: the variable
    pairs: Indices  # its pair, or −1
    sizes: Array
    changes: Array  # of each function, by the change that is being weighed
    touched: Indices  # those functions, perhaps more than once
    saved: Array  # the nodes' values before that change


class Rules(NamedTuple):
    growth: float  # the factor on a row's weight at each step that violates it
    greed: float  # and on that of the merit, at each step that violates no row
    tenure: float  # the most steps for which a variable may not go back
    aim: float  # in the merit's unit: how far below the best a continuous variable aims
    is_focused: bool  # whether it weighs only the variables of violated rows, while there are any


@compiled
def advance(table: Table, sweeps: Sweeps, at: Walk, room: Room, rules: Rules, work: int) -> None:
    """Make steps until the count of work has reached this."""
    counts, n = at.counts, len(at.x)
    while counts[WORK] < work:
        penalty = _weigh_rows(at, rules)
        if counts[VIOLATED] == 0 and at.values[0] < at.least[0] - _HAIR * at.units[0]:
            at.least[0] = at.values[0]
            for i in range(n):
                at.best_x[i] = at.x[i]
        hair = _HAIR * at.weights[0] * at.units[0]
        record = at.weights[0] * (at.least[0] - at.values[0]) - penalty - hair
        record = record if math.isfinite(record) else -math.inf
        least, chosen, ties, most_work = math.inf, -1, 0, counts[WORK] + _WORK_PER_STEP
        for k in range(_propose(table, at, room, rules)):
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
                if ties == 1 or _drawn(counts, ties) == 0:
                    least, chosen = score, k
        counts[STEP] += 1
        counts[WORK] += 20
        if chosen >= 0:
            i, pair, size = room.firsts[chosen], room.pairs[chosen], room.sizes[chosen]
            tenure = 1 + _drawn(counts, int(rules.tenure))
            for _ in range(1 + (pair >= 0)):
                _change(table, sweeps, at, room, i, size)
                at.allowed_from[i + n * (size > 0)] = counts[STEP] + tenure
                i, size = table.partners.places[pair] if pair >= 0 else i, -size


@inner
def _drawn(counts: Indices, below: int) -> int:
    """By Knuth's linear congruential generator."""
    counts[DRAWN] = counts[DRAWN] * 6364136223846793005 + 1442695040888963407
    return ((counts[DRAWN] >> 33) & 0x7FFFFFFF) * below >> 31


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
def _propose(table: Table, at: Walk, room: Room, rules: Rules) -> int:
    """Changes of the variables in a few violated rows, or of any. Returns their count."""
    counts, starts, count = at.counts, table.members.starts, 0
    violated = counts[VIOLATED]
    is_free = violated == 0 or not rules.is_focused
    for turn in range(1 if is_free else min(violated, _ROWS)):
        row = 0
        if not is_free:
            row = at.violated[turn if violated <= _ROWS else _drawn(counts, violated)]
        size = len(table.movable) if is_free else np.intp(starts[row + 1] - starts[row])
        most = len(room.firsts) // 8 if is_free else _BREADTH
        offset = _drawn(counts, size)
        counts[WORK] += 4 * min(size, most)
        for k in range(min(size, most)):
            place = k if size <= most else _drawn(counts, size)
            place += offset - (size if place + offset >= size else 0)
            entry = -1 if is_free else table.members.places[starts[row] + place]
            i = table.movable[place] if is_free else table.variables[entry]
            if not table.is_integer[i] or table.x_upper[i] - table.x_lower[i] > 1:
                step = _step_for(table, at, rules, i, row, entry)
            else:
                step = 1.0 if at.x[i] == table.x_lower[i] else -1.0
            if step == 0 or count == len(room.firsts):
                continue
            room.firsts[count], room.pairs[count], room.sizes[count] = i, -1, step
            count += 1
            if is_free and step > 0 and table.x_upper[i] - table.x_lower[i] == 1:
                continue  # its partners propose those pairs
            counts[WORK] += table.partners.starts[i + 1] - table.partners.starts[i]
            for pair in range(table.partners.starts[i], table.partners.starts[i + 1]):
                j = table.partners.places[pair]
                shared = min(max(step, at.x[j] - table.x_upper[j]), at.x[j] - table.x_lower[j])
                if shared != 0 and count < len(room.firsts):
                    room.firsts[count], room.pairs[count], room.sizes[count] = i, pair, shared
                    count += 1
    return count


@inner
def _step_for(table: Table, at: Walk, rules: Rules, i: int, row: int, entry: int) -> float:
    """To where the row holds, or as near as the variable gets. Without a row, any small one."""
    first = table.entries.starts[i]
    if entry < 0 and not table.is_integer[i] and first < table.entries.starts[i + 1]:
        entry = first if table.entries.places[first] == 0 else -1
    step = at.reach[i] * (2 * _drawn(at.counts, 2) - 1)
    if not table.is_integer[i]:
        step *= 0.5 ** _drawn(at.counts, 8)
    if entry >= 0 and table.cone_starts[i] == table.cone_starts[i + 1]:
        slope, bend, value = at.slopes[entry], table.entries.numbers[entry], at.values[row]
        margin = _HAIR * at.units[row]
        limit = at.upper[row] - margin if value > at.upper[row] else at.lower[row] + margin
        if row == 0:
            limit = min(at.least[0], value) - rules.aim * at.units[0]
        square = slope * slope + 4 * bend * (limit - value)
        if square < 0:
            step = -slope / (2 * bend)
        elif slope != 0 or bend != 0:
            step = 2 * (limit - value) / (slope + math.copysign(math.sqrt(square), slope or step))
        if table.is_integer[i]:
            step = math.copysign(-(-abs(step) * (1 - 1e-7) // 1), step)
    step = min(max(step, table.x_lower[i] - at.x[i]), table.x_upper[i] - at.x[i])
    return step if math.isfinite(step) else 0.0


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
