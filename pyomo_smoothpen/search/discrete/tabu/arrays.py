"""What the compiled steps work on."""

from typing import NamedTuple

from ....compiler import Places
from ....program import Array, Indices, Mask

HAIR = 1e-9  # in a function's unit: a smaller change is none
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
