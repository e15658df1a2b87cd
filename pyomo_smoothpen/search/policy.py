"""All that changes with a program's size or structure, and every limit on Ipopt's iterations.

*Work* is counted in Ipopt iterations. *Effort* is work times what an iteration costs, very roughly
in milliseconds. Neither reads a clock, so a seed fixes them.
"""

import numpy as np

from ..program import Program
from ..program.reductions.defined_costs import without_defined_costs
from ..program.reductions.eliminations import with_only_integers, without_pairs, without_products
from ..program.reductions.simplification import needs_simplifying

_TINY = 500  # up to this size, an Ipopt solve takes a hundredth of a second
_COSTLY = 5000  # beyond this size, it takes most of a second
_SLOW_FOR_MUMPS = 10_000  # beyond this size, MUMPS's own settings can be fifty times slower
_SLOW = 20_000  # beyond this size, a relaxation and its rounding take seconds
_HEAVY = 200_000  # beyond this size, one iteration can outlast a time limit
_LEAST_EFFORT = 0.4  # the effort of an iteration on the smallest program
_SIZE_PER_EFFORT = 6000  # this much size adds one unit of effort to an iteration
_EFFORT_PER_CALL = 0.25  # of a black box, however long it takes
_SIZE_PER_SALVAGING_SECOND = 400_000  # it takes about a second to project a point of this size
EFFORT_PER_SECOND = 1400  # under a time limit, the clock may give the effort
_MANY_FREE = 50  # variables are many if they outnumber the equalities by this
_MANY_INEQUALITIES = (250, 3)  # inequalities are many from this count, and this for each variable
_EQUALITY_RICH = 0.15  # equalities abound if there are this many for each variable
_TIGHT = 0.85  # few variables are left free if there are this many equalities for each
_FEW_WIDE_RANGES = 8  # with more, tiny bounds are mostly there to keep functions defined
_FEW_VARIABLES = 30  # with no more, relaxations are quicker than MILPs, whatever the size
_WINDOWED_VARIABLES = 1000  # with fewer, a part is no easier to search than the whole
_MOST_SENT_VARIABLES = 10_000  # with more, sending the known optima with each task costs too much

# Limits on the iterations of one solve.
FULL_ITERATIONS = 3000  # Ipopt's own
FIRST_ITERATIONS = 300  # of a start, until the search has learnt what is usual
ROUGH_ITERATIONS = 50  # of a rough descent
LONG_ROUGH_ITERATIONS = 100  # of a rough descent that has to meet constraints
POLISH_ITERATIONS = 100  # from a point that is nearly an optimum
RETRY_ITERATIONS = 300  # of the opening's retry, if little is expected of it
PROBE_ITERATIONS = 200  # in the test for unboundedness
RELAXATION_ITERATIONS = (100, 300)  # of a relaxation at first, and while nothing is feasible
BASELINE_ITERATIONS = 500  # of each start of a comparison's multistart
NODE_ITERATIONS = 60  # of each relaxation in a branch and bound
REPAIR_ITERATIONS = 200  # of each minimum of violations
_STAGE_ITERATIONS = 150  # the least that a descent of a stage's own φ gets
_LATER_ITERATIONS = 1000  # of a start, if the first runs have had too few successes
_FIRST_RUNS = 20  # how many runs count as the first
_LEAST_SUCCESSES = 3  # it takes this many converged solves to learn what is usual
_SUCCESS_QUANTILE = 0.75  # the quantile of their iterations that counts as usual
_HOPELESS_FACTOR = 2.5  # a solve is hopeless after this many times the usual iterations
_LEARNT_LIMITS = (60, 100, 150, 250, 500, 1000)  # few, since each needs a solver of its own

_PRESOLVE = without_defined_costs, without_pairs, without_products
_INTEGER_PRESOLVE = (with_only_integers,)

# The prior shares of samplers and descents. One that is not listed has 1.
_PRIORS = {
    **{"box": 4, "decades": 5, "corner": 1.5, "near": 0.6, "log": 0.5, "hop": 2.5, "shake": 2},
    **{"direct": 3, "loose": 1.3, "power": 0.8, "wide": 0.7, "elastic": 0.6},
    **{"slp": 20, "gradient": 25},
}
# Where equalities abound, direct solves stall and the descents that loosen them do better.
_EQUALITY_RICH_PRIORS = {"direct": 1.5, "loose": 3, "wide": 1, "slp": 25}
_ROUGH = ("loose", "power", "wide", "elastic")


class Policy:
    def __init__(self, program: Program) -> None:
        self._program, size, variables = program, program.size, program.variables
        is_tiny, is_costly = size <= _TINY, size > _COSTLY
        is_slow, is_heavy = size > _SLOW, size > _HEAVY
        least, per_variable = _MANY_INEQUALITIES
        is_crowded = program.sides.inequalities >= max(least, per_variable * variables)
        # As in a pooling network, whose optima are vertices.
        favours_slp = bool(np.isfinite(program.x_upper - program.x_lower).all())
        # Far more equalities than variables say only that most of them are redundant.
        free = int((~program.is_pinned).sum()) - program.equalities
        favours_slp &= abs(free) >= _MANY_FREE and not is_crowded
        self._is_costly, self._is_slow, self._is_crowded = is_costly, is_slow, is_crowded

        calls = sum(site.calls_per_gradient for site in program.sites)
        self._makes_calls = bool(calls)
        self.effort_per_iteration = (
            _LEAST_EFFORT + size / _SIZE_PER_EFFORT + _EFFORT_PER_CALL * calls
        )
        self.least_effort_per_iteration = program.first_order_size / _SIZE_PER_EFFORT
        self.needs_fast_mumps = size > _SLOW_FOR_MUMPS
        self.sends_known_optima = variables <= _MOST_SENT_VARIABLES

        # HiGHS has a presolve of its own, so ours leaves the rows of a MILP alone.
        steps = _INTEGER_PRESOLVE if program.integers else _PRESOLVE
        self.presolve = steps if is_costly and not calls else ()
        self.branches = not is_costly or variables <= _FEW_VARIABLES
        self.presolve_of_relaxation = (
            (without_pairs,) if is_slow and not (self.branches or calls) else ()
        )

        # Which descents are worth a start.
        favours_gradient = is_crowded or (is_costly and not program.integers)
        self.dear_descents = {"gradient"} if calls else set()  # which take thousands of steps
        self.idle_descents = self.dear_descents if favours_gradient else {"gradient"}
        self.tries_plain_start = not (is_crowded or is_slow)
        self.favours_slp = favours_slp
        self.prolongs_slp = is_costly and not is_crowded  # since Ipopt would take longer

        # What it takes to have a point early, where there is time for only a few runs.
        self.gets_first_aid = is_slow if program.integers else is_costly
        self.is_timed_by_clock = is_costly  # since fill-in can make an iteration cost anything
        has_degenerate_optima = favours_slp or is_crowded  # which Ipopt seldom confirms
        self.resumes_incumbent = (is_costly and not has_degenerate_optima) or bool(calls)
        self.salvages = is_costly and not program.integers
        self.salvaging_seconds = self.salvages * size / _SIZE_PER_SALVAGING_SECOND
        self.holds_covers = is_slow  # since Ipopt would be long in mending the end of `slp`
        self.has_windows = is_slow and variables >= _WINDOWED_VARIABLES

        self.screens_freely = not calls  # thousands of points at once

        # What only a tiny program can afford, and what only a larger one needs.
        self.solves_freely = is_tiny and not calls  # even from where little can be gained
        self.takes_whole_milps = is_tiny
        self.equations_are_laws = not is_tiny  # in a repair of what looks like a flowsheet

        # What a costly program does without.
        self.refines_laggards = not is_costly  # the ends that are behind the incumbent
        self.insists_on_convergence = not is_costly  # or else a feasible end will do
        self.retries_failures = not is_costly
        self.lists_assignments = not is_costly
        self.projects_freely = not (is_slow or calls)  # or else only where violations have bought f

        # A heavy program's steps cannot be interrupted, so its runs may have to be killed.
        self.is_killable = is_heavy and not calls  # the user's functions stay in their process
        self.evaluates_flips = not (is_heavy or calls)  # on the tape, in a tabu search
        self.tightens_box = self.may_overrun = not is_heavy
        self.counts_on_first_start = is_heavy  # since there may be time for no other
        self.milp_share_of_time = 0.8 if is_heavy else 0.95  # of a linear model
        self.least_milp_seconds = 0.2 * min(max(size / 10_000, 1), 10)  # of any other program

        # SCIP's share of the time. Without integer variables, a gap that has stalled seldom closes.
        self.share_of_stalled_proof = 0.35 if program.integers else 0.15

        # Limits on iterations. A polish that has multipliers needs few.
        self.warm_polish_iterations = 30 if is_costly else POLISH_ITERATIONS
        self.refinish_iterations = 50 if is_costly else FULL_ITERATIONS  # from near an optimum
        self.vertex_iterations = 20 if is_costly and favours_slp else self.refinish_iterations

    @property
    def solves_as_called(self) -> bool:
        """Whether our direct solves hand Ipopt much the same problem as the user's call does."""
        return not needs_simplifying(self._program) and bool((self._program.x_factor == 1).all())

    def mending_iterations(self, of_start: int) -> int:
        """Of a solve from a point that Ipopt has called optimal."""
        is_limited = self._is_costly and of_start < FULL_ITERATIONS
        return min(of_start, POLISH_ITERATIONS) if is_limited else of_start

    def stage_iterations(self, of_start: int, is_feasible: bool, was_call_slow: bool) -> int:
        """Of a descent of a stage's own φ."""
        if self._is_costly and is_feasible:
            return self.warm_polish_iterations if was_call_slow else POLISH_ITERATIONS
        return max(of_start, _STAGE_ITERATIONS)

    def priors(self, has_definitions: bool) -> dict[str, float]:
        """What the structure says of each move's chances, before any has been tried."""
        program = self._program
        share = program.sides.equalities / max(program.variables, 1)
        priors = _PRIORS | (_EQUALITY_RICH_PRIORS if share > _EQUALITY_RICH else {})
        is_tight = share > _TIGHT and not self.favours_slp
        has_few_inputs = is_tight and has_definitions  # as a neural network has
        rules: list[tuple[bool, dict[str, float]]] = [
            (self._is_costly or program.is_overdetermined, dict.fromkeys(_ROUGH, 0.2) | {"hop": 2}),
            (has_few_inputs or (is_tight and self._is_costly), {"slp": 0.02, "gradient": 0.02}),
            (is_tight and self._is_slow, {"slp": 0.1}),  # one linear program can take a whole turn
            (self._makes_calls, {"slp": 0.05}),  # it takes five times a direct solve's calls
            (has_few_inputs, {"direct": 3}),
            (len(program.decades.columns) > _FEW_WIDE_RANGES, {"decades": 0.1}),
            (self._is_crowded, {"slp": 0.02, "direct": 0.05, "shake": 3}),
            (self._is_crowded, dict.fromkeys(_ROUGH, 0.15)),
        ]
        for applies, factors in rules:
            if applies:
                priors |= {name: factor * priors.get(name, 1) for name, factor in factors.items()}
        return priors


def iterations_of_start(successes: list[int], runs: int) -> int:
    """From those of the recent solves that converged."""
    if len(successes) < _LEAST_SUCCESSES:
        return FIRST_ITERATIONS if runs < _FIRST_RUNS else _LATER_ITERATIONS
    usual = sorted(successes)[int(_SUCCESS_QUANTILE * len(successes))]
    return next((n for n in _LEARNT_LIMITS if n >= _HOPELESS_FACTOR * usual), FULL_ITERATIONS)
