"""The search for a light set of rows whose removal leaves the rest feasible."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from ...options import REPAIR_STARTS, Options
from ...program import Array, Mask
from ...search.sizes import is_costly, is_tiny
from ...search.starts import samplers
from ...search.starts.sampling import Sampling, defined_near
from ...search.workers.runners import Runner
from ...solvers.ipopt.problem import Preset
from .attempts import ORDERING_DIGITS, Attempt, Attempts, RepairTask, tie_broken
from .course import (
    ALTERNATIVES_UNTIL,
    FRESH_SETS_UNTIL,
    SHRINKING_UNTIL,
    SWAPS_UNTIL,
    WINNING_BACK_UNTIL,
    Course,
)
from .relaxed_sets import RelaxedSet, Stakes, Survey, with_alternatives

_REPAIR_WORK = 200_000  # divided by the size, it gives the default starts
_LINEAR_REPAIR_WORK = 400_000  # divided by the size, it gives the default starts on linear rows
_STARTS_PER_NARROW_BAND = 3  # on linear rows, one start in so many begins with a narrow band
_SHORTLIST = 3  # the lightest relaxed sets that are kept
_THOROUGH_STARTS = 8  # with more starts, rows are won back for the whole shortlist
_STARTS_PER_SHRINK = 6  # for so many starts, there is one more attempt to shrink the violations
_SHRINKS = 50  # the most further attempts to shrink the violations
_EVEN_STARTS = 2  # the first so many starts use the weights as they are
_UNEVENNESS = 0.4  # later starts vary the weights' logarithms this much, and so reach other sets
_STARTS_PER_HARD_EQUALITIES = 4  # one start in so many is also made with all equalities hard
_SWAPS_AT_ONCE = 4  # the swaps that are planned from one shortlist, and can run side by side
_SINGLE_ROWS = 5  # in a flowsheet, up to so many violated rows are each left out in turn
_COSTLY_FAILURES = 6  # where failures are dear, so many attempts in a row without a set end a phase
_ALTERNATIVE_GROWTH = 2  # a further set may have this many times the best set's rows, plus as many
_INSISTENCE = 30.0  # in a swap, the weight of the row to win back, against the heaviest
_SWAP_DISCOUNT = 0.3  # in a swap, the share of their weight that the other relaxed rows keep

_EVEN, _UNIT = samplers.Even(), samplers.Unit()
_SAMPLERS = (_EVEN, _UNIT, _EVEN, samplers.Logarithmic(), samplers.Corner(), samplers.Near())


class ConflictSearch:
    """Plans the attempts. The plan does not depend on how many of them run at once."""

    def __init__(
        self,
        stakes: Stakes,
        survey: Survey,
        sampling: Sampling,
        options: Options,
        runner: Runner,
        course: Course,
    ) -> None:
        self._stakes, self._survey, self._sampling = stakes, survey, sampling
        self._course, self._k = course, options.k
        self._runner, self._is_costly = runner, is_costly(stakes.program)
        self._program = program = stakes.program
        self._weights = tie_broken(program.weights)
        work = _LINEAR_REPAIR_WORK if stakes.is_linear else _REPAIR_WORK
        self._count = options.starts or int(np.clip(work // program.size, *REPAIR_STARTS))
        is_futile = stakes.is_linear or (stakes.is_nearly_square and self._is_costly)
        further = 0 if is_futile else min(self._count // _STARTS_PER_SHRINK, _SHRINKS)
        self._shrinking_starts = [_EVEN.draw(sampling, []) for _ in range(further)]
        (self._swap_rng,) = sampling.rng.spawn(1)
        self._shortlist: list[RelaxedSet] = []

    def sets(self, first: RelaxedSet, given: list[Array]) -> list[RelaxedSet]:
        """The best set, and then its alternatives. The descents begin at the given points."""
        course, shortlist = self._course, self._shortlist
        self._keep(first)
        course.begin("descents", FRESH_SETS_UNTIL)
        self._run(self._single_rows(first, given), self._count_and_keep)
        if not self._is_settled() or shortlist[0] is first:
            self._run(self._fresh(given), self._count_and_keep, 1 + len(self._stakes.spared))
        course.begin("winning rows back", WINNING_BACK_UNTIL)
        self._win_back(shortlist[: len(shortlist) if self._count > _THOROUGH_STARTS else 1])
        course.begin("swaps", SWAPS_UNTIL)
        best = shortlist[0]
        for done in range(0, self._count, _SWAPS_AT_ONCE):
            if self._is_settled():
                break
            if not course.has_time:
                course.is_cut_short = True
                break
            numbers = range(done, min(done + _SWAPS_AT_ONCE, self._count))
            swaps = [self._swap(shortlist[n % len(shortlist)]) for n in numbers]
            self._run(swaps, self._count_and_keep)
        course.begin("least violations", SHRINKING_UNTIL)
        self._win_back([] if shortlist[0] is best else shortlist[:1])
        best = self._shrunken(shortlist[0], self._shrinking_starts, essential=1)
        course.begin("alternatives", ALTERNATIVES_UNTIL)
        return with_alternatives(self._stakes, best, partial(self._meeting, best))

    def _run(
        self,
        attempts: Iterable[Attempt],
        is_enough: Callable[[RelaxedSet], bool] = bool,
        essential: int = 0,
    ) -> RelaxedSet | None:
        """The first set that is enough. Only the first `essential` attempts outlast the phase."""
        runner, course, stakes = self._runner, self._course, self._stakes
        numbered, failures = enumerate(attempts), 0

        def next_task() -> RepairTask | None:
            number, attempt = next(numbered, (0, None))
            is_allowed = number < essential or course.has_time
            course.is_cut_short |= attempt is not None and not is_allowed
            if attempt is None or not is_allowed:
                return None
            deadline = math.inf if number < essential else course.deadline
            return RepairTask(
                attempt, deadline, stakes.is_equality, stakes.is_fixed_value, self._survey
            )

        try:
            for _, report in runner.dispatch(next_task, lambda: runner.capacity):
                course.solves += len(report.tally.forms)
                course.defects.note(report.defect)
                course.show()
                relaxed = None if report.point is None else stakes.at(report.point)
                if relaxed is not None and is_enough(relaxed):
                    return relaxed
                failures = 0 if relaxed else failures + 1
                if failures == _COSTLY_FAILURES and self._is_costly:
                    break
        finally:
            runner.discard()
        return None

    def _single_rows(self, first: RelaxedSet, given: list[Array]) -> list[Attempt]:
        """Where the equations hold at the first point, one of the few rows that fail may do."""
        stakes, rows = self._stakes, self._stakes.movable(first)
        if not stakes.is_nearly_square or first.equalities or not 1 < len(rows) <= _SINGLE_ROWS:
            return []
        rows.sort(key=lambda row: stakes.program.weights[row])
        return [partial(Attempts.without, x=x, row=row) for x in given[:2] for row in rows]

    def _fresh(self, given: list[Array]) -> Iterator[Attempt]:
        """Descents from the given points, and then from samples."""
        rng = self._sampling.rng
        for number in range(max(self._count, len(given))):
            sampler = _SAMPLERS[number % len(_SAMPLERS)]
            x = given[number] if number < len(given) else sampler.draw(self._sampling, [])
            x = defined_near(self._program, x, rng)
            # Uneven weights send starts that lie close together to different sets.
            unevenness = 0.0 if number < _EVEN_STARTS else _UNEVENNESS
            weights = self._weights * np.exp(unevenness * rng.normal(size=len(self._weights)))
            k = self._k if number % 2 else self._k / 2
            is_narrow = self._stakes.is_linear and (number + 1) % _STARTS_PER_NARROW_BAND == 0
            preset: Preset = "warm" if is_narrow or self._stakes.is_nearly_square else "cold"
            attempt = partial(Attempts.fresh, x=x, k=k, preset=preset)
            if number % _STARTS_PER_HARD_EQUALITIES == 0:
                yield from (
                    partial(attempt, weights=weights * ~rows) for rows in self._stakes.spared
                )
            yield partial(attempt, weights=weights)

    def _swap(self, relaxed: RelaxedSet) -> Attempt:
        """Insist on one given-up row, and see which others then give way."""
        rng, is_equality = self._swap_rng, self._stakes.is_equality
        violations = self._program.violations(relaxed.point.rows) / self._survey.scales
        rows = sorted(
            self._stakes.movable(relaxed), key=lambda row: violations[row].round(ORDERING_DIGITS)
        )
        row = rows[int(len(rows) * rng.random() ** 2)]
        weights = self._weights * np.where(relaxed.given_up, _SWAP_DISCOUNT, 1.0)
        if self._stakes.spared and is_equality[row] and rng.random() < 0.5:
            weights = np.where(is_equality & ~relaxed.given_up, 0.0, weights)
        weights[row] = 0.0 if self._stakes.is_linear else _INSISTENCE * self._weights.max()
        preset: Preset = (
            "cold" if rng.random() < 0.5 and not self._stakes.is_nearly_square else "warm"
        )
        return partial(
            Attempts.descend, x=relaxed.point.x, weights=weights, k=self._k, preset=preset
        )

    def _win_back(self, sets: list[RelaxedSet]) -> None:
        if not self._is_settled():
            self._run([partial(Attempts.win_back, relaxed=relaxed) for relaxed in sets], self._keep)

    def _meeting(self, best: RelaxedSet, rows: Mask) -> RelaxedSet | None:
        """A set like the best, but without these rows, and if possible without new equalities."""
        weights = self._weights * np.where(best.given_up, _SWAP_DISCOUNT, 1.0) * ~rows
        choices = [weights * (best.given_up | ~self._stakes.is_equality), weights]
        if (choices[0] == weights).all() or self._has_laws(best):
            choices.pop()
        most = _ALTERNATIVE_GROWTH * (1 + int(best.given_up.sum()))
        preset: Preset = "warm" if self._stakes.is_nearly_square else "cold"
        attempt = partial(Attempts.alternative, x=best.point.x, k=self._k, preset=preset, most=most)
        other = self._run([partial(attempt, weights=each) for each in choices if each.any()])
        other = other and self._shrunken(other, [])
        if other is None or not self._course.has_time:  # it may have been cut short
            return None
        self._course.note(other)
        return other

    def _has_laws(self, best: RelaxedSet) -> bool:
        """Whether to break an equation would be no real alternative."""
        return (
            self._stakes.is_nearly_square
            and not is_tiny(self._stakes.program)
            and not best.equalities
        )

    def _shrunken(self, relaxed: RelaxedSet, starts: list[Array], essential: int = 0) -> RelaxedSet:
        if not self._stakes.movable(relaxed):
            return relaxed
        attempt = partial(Attempts.least_violations, relaxed=relaxed, starts=starts)
        return self._run([attempt], essential=essential) or relaxed

    def _is_settled(self) -> bool:
        return self._stakes.is_unbeatable(self._shortlist[0])

    def _keep(self, new: RelaxedSet) -> bool:
        """Put it on the shortlist if it belongs there, and say whether the search may end."""
        shortlist = self._shortlist
        if not any((new.given_up == old.given_up).all() for old in shortlist):
            shortlist[:] = sorted([*shortlist, new], key=lambda each: each.rank)[:_SHORTLIST]
        self._course.note(shortlist[0])
        return self._is_settled()

    def _count_and_keep(self, new: RelaxedSet) -> bool:
        self._course.weights.append(new.weight)
        return self._keep(new)
