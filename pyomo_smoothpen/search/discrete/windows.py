"""The move that searches a small part of a large program, with all other variables held."""

import numpy as np

from ...program import Candidate, Mask, Program
from ...program.candidate import SAME_VALUE
from ..local.plan import KnownOptimum
from ..planner import Planner
from ..sizes import is_slow
from .fixing import Fixed
from .integer_search import IntegerSearch
from .milp.lifting import Lifting
from .milp_moves import Cover, Envelope, Neighbourhood, Outer, Tangent, nearness
from .rounding import Relax

_SHARES = (0.2, 0.7)  # the range of the share of the variables in a window, at full freedom
_MOVES = {Outer(): 6, Relax(): 1, Tangent(): 2, Envelope(): 2, Cover(): 1}  # with their odds
_STEPS = 3  # the moves in one window
_EFFORT = 500  # a window that takes more is too large
_LEAST_VARIABLES = 1000  # with fewer, a part is no easier to search than the whole


class Window(Neighbourhood):
    """What is held takes most rows along, so each step within costs as on a small program."""

    name, usual_share = "window", 1.5

    def suits(self, lifting: Lifting) -> bool:
        return is_slow(lifting.program) and lifting.program.variables >= _LEAST_VARIABLES

    def is_ready(self, planner: Planner) -> bool:
        return bool(planner.seen.values)

    def search(self, search: IntegerSearch) -> None:
        local, program = search.local, search.program
        here = Candidate.at(program, search.x0)
        if not local.is_feasible(here):
            return
        share = search.plan.freedom * search.rng.uniform(*_SHARES)
        part = Fixed(program, here.x, ~_window(program, share, search.rng))
        best = None
        if part.is_consistent and part.program.integers:
            x = part.apply(here.x)
            known = (KnownOptimum(x, here.f),)
            with search.of_part(part.program, x, known=known, incumbent=here.f) as inner:
                best = _improved(inner, known[0], search.rng)
        search.report.was_exhausted = local.tally.work * local.tally.effort_per_iteration < _EFFORT
        if best is not None and program.value_gap(best.f, here.f) < -SAME_VALUE:
            search.complete(part.invert(best).x)


def _window(program: Program, share: float, rng: np.random.Generator) -> Mask:
    """Variables that rows link. With them, any that only one row has, such as a cost."""
    jacobian, scores = program.derivatives, nearness(program, rng)
    rows = np.bincount(jacobian.columns[jacobian.rows > 0], minlength=program.variables)
    return np.asarray(
        (scores >= np.quantile(scores, 1 - share)) | ((rows < 2) & ~program.is_integer)
    )


def _improved(
    inner: IntegerSearch, start: KnownOptimum, rng: np.random.Generator
) -> Candidate | None:
    moves = [move for move in _MOVES if move.suits(inner.lifting)]
    odds = np.array([_MOVES[move] for move in moves])
    for index in rng.choice(len(moves), _STEPS, p=odds / odds.sum()):
        inner.x0 = start.x if inner.best is None or inner.best.f >= start.f else inner.best.x
        if not (inner.is_over or inner.report.is_settled):
            moves[index].search(inner)
    return inner.best
