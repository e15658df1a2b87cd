"""Rows that count only where some binary variables have given values.

Those of a disjunct are such rows, and so are those with a huge big-M. SCIP's verdicts on the latter
go wrong as they are written, so it gets a row for each value of their binary variables.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...program.implied_bounds import Bounds
from .cip import CipFile, Variable, column_of
from .terms import CONSTANT, Terms, combined

_LARGEST_BIG_M = 1e4  # in scaled units: a row that would need more is switched off by a slack
_HUGE = 1e6  # in scaled units: a big-M of this size is taken out of its row
_MOST_BIG_MS = 4  # a row with more stays as it is, since each doubles the rows
_ROUNDING = 4 * float(np.finfo(float).eps)  # the share of a big-M by which its row may be off


class Inequality(NamedTuple):
    """factor × node + shift ≤ 0, whose left side `terms` spell out."""

    node: int
    factor: float
    shift: float
    terms: Terms


def big_ms_in(file: CipFile, terms: Terms) -> Terms:
    """The huge terms in binary variables, if they stand beside ordinary ones."""
    huge = {
        name: value
        for name, value in terms.items()
        if abs(value) >= _HUGE and name in file.variables and file.variables[name].kind == "binary"
    }
    return huge if len(huge) <= _MOST_BIG_MS and terms.keys() - huge - {CONSTANT} else {}


def write_side(file: CipFile, side: Inequality, switches: list[str], ranges: Bounds) -> None:
    """It counts where all the switches are 1.

    `ranges` are the nodes' by the bounds alone, so that a term's can be taken out of its sum's.
    """

    def most_of(node: int, factor: float) -> float:
        return factor * float((ranges.upper if factor > 0 else ranges.lower)[node])

    big_ms = big_ms_in(file, side.terms)
    rest = {text: value for text, value in side.terms.items() if text not in big_ms}
    rounding = _ROUNDING * sum(map(abs, big_ms.values()))
    most = most_of(side.node, side.factor) + side.shift + rounding
    most -= sum(most_of(column_of(name), value) for name, value in big_ms.items())
    for values in itertools.product((0, 1), repeat=len(big_ms)):
        wanted = dict(zip(big_ms, values, strict=True))
        added = sum(big_ms[name] for name in wanted if wanted[name])
        terms = combined([(1.0, rest), (added, {CONSTANT: 1.0})])
        # Leaving out a row that its big-M has switched off can only weaken the bound.
        is_off = bool(big_ms) and terms.get(CONSTANT, 0.0) <= -_HUGE / 2
        if most + added > 0 and not is_off and all(wanted.get(each, 1) for each in switches):
            conditions = wanted | dict.fromkeys(switches, 1)
            case = side._replace(shift=side.shift + added + rounding, terms=terms)
            _write_case(file, case, big_ms, conditions, most + added)


def _write_case(
    file: CipFile, side: Inequality, big_ms: Terms, conditions: dict[str, int], most: float
) -> None:
    """`most` is what the side can be exceeded by, once the big-Ms' terms are out of its node."""

    def excess_at(nodes: list[float]) -> float:
        if all(nodes[column_of(name)] == value for name, value in conditions.items()):
            return 0.0
        taken_out = sum(value * nodes[column_of(name)] for name, value in big_ms.items())
        return side.factor * nodes[side.node] - taken_out + side.shift

    if most <= _LARGEST_BIG_M:
        room = {name: most * (1 - 2 * value) for name, value in conditions.items()}
        room[CONSTANT] = most * sum(conditions.values())
    else:
        room = {(slack := file.add(Variable(excess_at, lower=0.0))): 1.0}
        escapes = [f"{name} {'<= 0' if value else '>= 1'}" for name, value in conditions.items()]
        file.demand_one_of([f"{slack} <= 0", *escapes])
    file.constrain(-math.inf, combined([(1.0, side.terms), (-1.0, room)]), 0.0)
