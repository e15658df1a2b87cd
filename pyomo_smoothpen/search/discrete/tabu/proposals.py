"""The changes that one step weighs, as machine code."""

import math

import numpy as np

from ....compiler import inner
from ....program import Indices
from .arrays import DRAWN, HAIR, VIOLATED, WORK, Room, Rules, Table, Walk

_ROWS = 3  # the most violated ones whose variables a step weighs
_BREADTH = 50  # the most variables that it weighs for one of those
_SCAN = 2500  # and where no row decides


@inner
def propose(table: Table, at: Walk, room: Room, rules: Rules) -> int:
    """Changes of the variables in a few violated rows, or of any. Returns their count."""
    counts, starts, count = at.counts, table.members.starts, 0
    violated = counts[VIOLATED]
    is_free = violated == 0 or not rules.is_focused
    for turn in range(1 if is_free else min(violated, _ROWS)):
        row = 0
        if not is_free:
            row = at.violated[turn if violated <= _ROWS else drawn(counts, violated)]
        size = len(table.movable) if is_free else np.intp(starts[row + 1] - starts[row])
        most = _SCAN if is_free else _BREADTH
        offset = drawn(counts, size)
        counts[WORK] += 4 * min(size, most)
        for k in range(min(size, most)):
            place = k if size <= most else drawn(counts, size)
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
    step = at.reach[i] * (2 * drawn(at.counts, 2) - 1)
    if not table.is_integer[i]:
        step *= 0.5 ** drawn(at.counts, 8)
    if entry >= 0 and table.cone_starts[i] == table.cone_starts[i + 1]:
        slope, bend, value = at.slopes[entry], table.entries.numbers[entry], at.values[row]
        margin = HAIR * at.units[row]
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
def drawn(counts: Indices, below: int) -> int:
    """By Knuth's linear congruential generator."""
    counts[DRAWN] = counts[DRAWN] * 6364136223846793005 + 1442695040888963407
    return ((counts[DRAWN] >> 33) & 0x7FFFFFFF) * below >> 31
