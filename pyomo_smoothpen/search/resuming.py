"""What a saved search has to do anew when it is called with other limits or further points."""

from .continuous.adoption import Adopt
from .continuous.stage import StageDescent
from .local import Move, Tier
from .mix import DESCENTS
from .multistart import Brief, Multistart
from .opening.call import IpoptCall
from .opening.opening import Opening
from .opening.users_starts import opening_of
from .scheduler import HEURISTICS
from .state import StageProgress
from .structure.moves import MOVES


def move_named(brief: Brief, name: str) -> Move:
    """The move of a saved task. An unknown name is a KeyError."""
    if name == Opening.name:
        return opening_of(brief)
    if name == IpoptCall.name and brief.hints.call is not None:
        return IpoptCall(brief.hints.call())
    known: list[object] = [*DESCENTS.values(), StageDescent(), Adopt()]
    if brief.program.integers:
        from .discrete import completing, mix  # they load SciPy

        known = [*mix.HELPERS, *mix.MOVES.values(), completing.Finish(), completing.AdoptWhole()]
    return {each.name: each for each in (*known, *HEURISTICS, *MOVES) if isinstance(each, Move)}[
        name
    ]


def drop_surplus(search: Multistart) -> None:
    """Forget the planned starts that a lower `starts` leaves no room for."""
    state, most = search.state, search.brief.options.starts
    while most is not None and state.starts > most and state.pending:
        if state.pending[-1].tier not in (Tier.FOLLOW_UP, Tier.IMPROVING):
            break
        state.pending.pop()
        state.starts -= 1


def has_ended(search: Multistart) -> bool:
    """Whether its last stage has had its starts."""
    stage, last = search.state.stage, len(search.schedule) - 1
    return stage.index > last or (stage.index == last and stage.is_closing)


def reopen_last_stage(search: Multistart) -> None:
    state, last = search.state, len(search.schedule) - 1
    del state.stage_ends[last:]
    state.stage = StageProgress(last, has_begun=True, descended=state.stage.descended)
