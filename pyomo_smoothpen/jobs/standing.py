"""What a search's bound says of the best feasible point, in the model's terms and in words."""

import math

from ..program import Candidate
from ..program.candidate import SAME_VALUE
from ..program.gaps import Gap, Verdict, gap_between
from ..results.views import cells
from ..search.driver import Findings
from .setup import Setup


class Standing:
    def __init__(self, setup: Setup, findings: Findings, best: Candidate | None) -> None:
        """`best` is measured on the model itself, which may overrule what the search had."""
        self._problem, self._outline, self._findings = setup.problem, setup.outline, findings
        verdict = findings.verdict or Verdict(-math.inf, Gap(), is_linear=False)
        self._verdict, self._best = verdict.on(setup.problem.program, best), best
        self.is_settled, self.is_linear = self._verdict.is_settled, verdict.is_linear

    @property
    def bound(self) -> float | None:
        bound = self._verdict.bound
        return None if bound == -math.inf else self._problem.sense * bound + 0.0

    @property
    def gap(self) -> float | None:
        if self._best is None or self.bound is None:
            return None
        return gap_between(self._problem.program, self._best.f, self._verdict.bound)

    def history(self, seconds: float) -> tuple[tuple[float, float], ...]:
        """The seconds at which the bound rose, and its values."""
        if self.bound is None or math.isinf(self.bound):
            return ()
        last, sense = self._verdict.bound, self._problem.sense
        marks = self._findings.proof.history
        steps = [(each.seconds, sense * min(each.bound, last)) for each in marks]
        return (*steps, (seconds, self.bound))

    def of_feasible(self, subject: str = "It") -> str:
        if self._best is None or (gap := self.gap) is None:
            return "HiGHS gave no bound that holds on this linear model, so a better one may exist."
        phrase = cells.standing(self._outline, self._best.f, self._verdict.bound, self.is_settled)
        text, bound = f"{subject} is {phrase}.", cells.objective(self._outline, self.bound)
        if self.is_linear and self.is_settled and gap <= SAME_VALUE:
            return f"{text} The model is linear, and no point is better."
        if not self._problem.program.has_objective:
            return f"{text} The objective is constant, so any feasible point is."
        if not self.is_linear:
            return f"{text} By SCIP's bound, no point is better than {bound}."
        ending = "is within the gap" if self.is_settled else "leaves room for a better one"
        return f"{text} No point is better than {bound}, which {ending}."

    def of_infeasible(self, subject: str = "The model") -> str:
        by = "" if self.is_linear else ", by SCIP"
        return f"{subject} has no feasible point. That is proven{by}."

    def hitch(self) -> str:
        """Why there is no proof, unless a bound or the lack of one from HiGHS says it all."""
        verdict, has_gap = self._verdict, self.gap is not None
        if verdict.is_contradicted:
            claim = "that the model is infeasible" if math.isinf(verdict.claim) else "a bound"
            solver = "HiGHS" if self.is_linear else "SCIP"
            return (
                f"Nothing is proven: {solver} claimed {claim}, which this point contradicts, so "
                "that was dropped."
            )
        if self._findings.hitch is not None:
            lead = "The proof went no further" if has_gap else "Nothing is proven"
            return f"{lead}: {self._cause(*self._findings.hitch)}."
        if self._best is None:
            return "It is not proven that the model is infeasible."
        if has_gap or self.is_linear:
            return ""
        return "Nothing is proven: SCIP had no bound yet. It needs time, and bounded variables."

    def _cause(self, text: str, output: int | None) -> str:
        if output is None:
            return text
        problem = self._problem
        of_sets = {each.row for each in problem.special_sets}  # the search replaces these
        rows = [each for row, each in enumerate(problem.constraints) if row not in of_sets]
        owners = [problem.objective, *rows]
        return f"{owners[output].name!r} {text}" if output < len(owners) else f"the model {text}"
