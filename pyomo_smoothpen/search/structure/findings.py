"""What one search knows of its model's structure. Each piece is found when it is first needed."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..multistart import Multistart
from ..sizes import is_heavy

if TYPE_CHECKING:
    from ...program.structure.parts import Parts

_LEAST_VARIABLES = 24  # with fewer, a solve of the whole costs no more than one of a part
_MOST_DECISIONS = 40
_STATES_PER_DECISION = 7


class Structure:
    """The model's names and the user's `decisions` are hints, and the incidence decides."""

    def __init__(self, search: Multistart) -> None:
        self._search, self._hints = search, search.brief.hints
        self._named, program = np.array(self._hints.decisions, np.intp), search.brief.program
        free = int((~program.is_pinned).sum())
        is_worth_it = free >= _LEAST_VARIABLES or len(self._named) > 0
        is_worth_it &= not program.sites and program.has_cheap_jacobian
        degrees = free - program.equalities
        is_few = 0 < degrees <= min(_MOST_DECISIONS, program.equalities / _STATES_PER_DECISION)
        is_named = len(self._named) > 0 and program.equalities > 0
        self.may_have_states = is_worth_it and (is_few or is_named) and not program.integers
        # With so few degrees of freedom, no part has any of its own.
        self.may_have_parts = is_worth_it and not (is_few and not program.integers)

    @cached_property
    def parts(self) -> "Parts | None":
        from ...program.structure.links import links_of  # it loads SciPy
        from ...program.structure.parts import Parts, Terms

        workspace = self._search.worker.workspace.itemised
        terms = workspace.once(Terms)
        if (links := links_of(terms, self._named, self._hints.namesakes)) is None:
            return None
        parts = Parts(terms, links)
        share = parts.sizes.max() / workspace.program.variables
        return None if is_heavy(workspace.program, share) else parts

    @cached_property
    def decisions(self) -> tuple[int, ...]:
        """Those that all states follow from, if there are such."""
        from ...program.structure.states import blocks_of, decisions_of  # it loads SciPy

        workspace = self._search.worker.workspace.itemised
        found = decisions_of(workspace.program, self._named, self._hints.namesakes)
        is_few = len(found) <= max(_MOST_DECISIONS, len(self._named))
        return found if is_few and workspace.once(blocks_of, found) else ()

    def taken(self) -> tuple[int, ...]:
        """The decisions that the search has found, or has searched before a checkpoint."""
        moves = {step.move for step in self._search.state.steps}
        if "simulate" in moves or vars(self).get("decisions"):
            return self.decisions
        return self.parts.links.columns if moves & {"parts", "design"} and self.parts else ()
