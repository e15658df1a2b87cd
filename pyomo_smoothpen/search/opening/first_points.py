"""Cheap descents that seek a feasible point where the first start takes Ipopt long."""

from collections.abc import Iterator

from ...program import Array
from ...program.covers import is_bilinear
from ..continuous.cheap_descents import Gradient, Slp
from ..heuristic import Heuristic
from ..local import Move, Task, Tier
from ..planner import USER, Planner
from ..sizes import favours_slp, has_many_inequalities, is_costly
from ..starts.samplers import Even, Near
from ..turns import promised_turn, short_turn
from .call import solves_as_called
from .users_starts import ModelValues, makes_call

_TURNS_PER_RUN = 1.5  # what a run may take, with the salvaging of its end


class OpenBySlp(ModelValues):
    """Ipopt refuses these networks as they stand, so no time is promised to its call."""

    name = "open by slp"

    def share(self, planner: Planner) -> float:
        is_refused = planner.program.is_overdetermined and not makes_call(planner)
        is_long = is_costly(planner.program) and planner.options.starts != 1
        return is_refused and is_long and isinstance(_cheap_descent(planner), Slp)

    def opening(self, planner: Planner) -> Task:
        return planner.task(Slp(), USER, planner.search.users_points[0])


class BeforeSlowOpening(Heuristic):
    """Where Ipopt is known to be slow on the model as it is written, before it has begun."""

    name, tier = "before a slow opening", Tier.OPENING

    def share(self, planner: Planner) -> float:
        return is_costly(planner.program) and _cheap_descent(planner) is not None

    def is_ready(self, planner: Planner) -> bool:
        search, starts = planner.search, planner.options.starts
        if planner.state.starts or (starts is not None and starts <= len(search.users_points)):
            return False
        needed = promised_turn(search) + _TURNS_PER_RUN * short_turn(search)
        return search.brief.budget.remaining >= needed  # both are infinite without a limit

    def next_task(self, planner: Planner) -> Task:
        move, search = _cheap_descent(planner), planner.search
        origin, x = _middle(planner) if isinstance(move, Slp) else _near(planner)
        assert move is not None
        return planner.task(move, origin, x, short_turn(search))


class AfterSlowOpening(Heuristic):
    """Linear programs from where Ipopt stood, Ipopt on a better form, and then gradients."""

    name, tier = "after a slow opening", Tier.FIRST_POINT

    def share(self, planner: Planner) -> float:
        return not planner.program.integers

    def is_ready(self, planner: Planner) -> bool:
        return not planner.pool.optima and self._next(planner) is not None

    def next_task(self, planner: Planner) -> Task | None:
        attempt = self._next(planner)
        return attempt and planner.task(*attempt)

    def _next(self, planner: Planner) -> tuple[Move, str, Array] | None:
        if not (planner.seen.cut_call or is_costly(planner.program)):
            return None
        first = next((step for step in planner.state.steps if step.origin == USER), None)
        if not (
            planner.seen.cut_call or first is None or first.status in ("stopped", "iterations")
        ):
            return None
        for move, origin, x in self._attempts(planner):
            if move.name in planner.mix.moves and not planner.state.has_planned(move.name, origin):
                return move, origin, x
        return None

    def _attempts(self, planner: Planner) -> Iterator[tuple[Move, str, Array]]:
        if (leader := planner.pool.leader(0)) is not None:
            yield Slp(), "best", leader.x
        if favours_slp(planner.workspace.program):
            yield Slp(), *_middle(planner)
        elif makes_call(planner) and (planner.presolves or not solves_as_called(planner.program)):
            yield planner.mix.first, *_near(planner)
        if planner.pool.incumbent is None:
            yield Gradient(), *_near(planner)


def _cheap_descent(planner: Planner) -> Move | None:
    """For pooling, for packing, and where the only rows are those that define f."""
    program, moves = planner.workspace.program, planner.mix.moves
    if Slp.name in moves and favours_slp(program) and is_bilinear(program):
        return Slp()
    if makes_call(planner) and planner.program.equalities and not len(program.sides):
        return planner.mix.first
    return Gradient() if Gradient.name in moves and has_many_inequalities(program) else None


def _middle(planner: Planner) -> tuple[str, Array]:
    """Where nothing flows, a linear program may see no way to gain."""
    lower, upper, _ = planner.search.sampling.box
    return Even.name, (lower + upper) / 2


def _near(planner: Planner) -> tuple[str, Array]:
    return Near.name, planner.search.users_points[0]
