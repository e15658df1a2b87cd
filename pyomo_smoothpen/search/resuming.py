"""What a saved search has to do anew when it is called with other limits or further points."""

from .continuous.adoption import Adopt
from .continuous.stage import StageDescent
from .local import Move, Task
from .mix import DESCENTS
from .multistart import Brief, Multistart
from .opening.call import IpoptCall
from .opening.opening import Opening
from .opening.users_starts import UsersStarts, opening_of
from .proving.prover import Prover
from .selection import USERS_ORIGINS
from .state import StageProgress


def move_named(brief: Brief, name: str) -> Move:
    """The move of a saved task. An unknown name is a KeyError."""
    if name == Opening.name:
        return opening_of(brief)
    if name == IpoptCall.name and brief.hints.call is not None:
        return IpoptCall(brief.hints.call())
    moves: tuple[Move, ...] = (*DESCENTS.values(), StageDescent(), Adopt())
    if brief.program.integers:
        from .discrete.selection import ALL_MOVES  # it loads SciPy

        moves = ALL_MOVES
    return {move.name: move for move in moves}[name]


def drop_surplus(search: Multistart) -> None:
    """Forget the planned starts that a lower `starts` leaves no room for."""
    state, most = search.state, search.brief.options.starts
    if most is not None and state.stage.phases[-1:] == ["explore"]:
        while state.starts > most and state.pending and _is_sampled(state.pending[-1]):
            state.pending.pop()
            state.starts -= 1


def _is_sampled(task: Task) -> bool:
    return task.move.is_start and task.origin not in USERS_ORIGINS


def extend(search: Multistart, users: UsersStarts, prover: Prover) -> None:
    """With the same limits and points as before, this changes nothing."""
    state, last = search.state, len(search.schedule) - 1
    if not state.given:
        return
    has_explored = state.stage.index > last or (
        state.stage.index == last and "retry" in state.stage.phases
    )
    if has_explored and (users.has_more() or prover.has_more() or search.stopping.allows_more()):
        del state.stage_ends[last:]
        state.stage = StageProgress(last, ["begin"], descended=state.stage.descended)
    if state.stage.index <= last:
        search.submit(*users.with_more_time(), *users.untried())
