"""A result in words: what was found, how good it is, and what could help."""

import math

from ...errors import some_names
from ...options import Options
from ...program import Candidate
from ...results import Result
from ...results.record import details_of
from ...results.solve import starts_of, times_found
from ...results.views import cells
from ...validation import apart
from ..penalised import caveat
from ..standing import Standing

_NARROW_MISS = 1e3  # in tolerances: for a point this close, the message names that option
_REPAIR = "few constraints to give up with pyomo_smoothpen.repair(model) or 'smoothpen repair'."


def message_of(result: Result, best: Candidate | None, options: Options, standing: Standing) -> str:
    if result.stop_reason == "unbounded":
        return (
            "The problem appears unbounded: the objective keeps improving at feasible points, "
            "without limit. Add the missing bound or constraint."
        )
    if result.point is None:
        return "Time ran out while the model was being read. Raise time_limit."
    when = " before the interrupt" * (result.stop_reason == "interrupted")
    effort = f"{len(result.runs)} run{'s' * (len(result.runs) != 1)}{when}"
    finding = f"No feasible point was found in {effort}; one may still exist."
    finding = standing.of_infeasible() if standing.is_settled else finding
    if result.feasible:
        text = _of_feasible(result, when, options, standing)
    elif result.violations:
        text = _of_infeasible(result, finding, narrowly(best, options.tolerance))
    else:
        text = (
            f"The objective is undefined at every point reached in {effort}. Bound the variables "
            "to its domain, or give them start values inside it."
        )
    if options.prove and not standing.is_settled and (hitch := standing.hitch()):
        text += f" {hitch}"
    if result.runs and all(run.error for run in result.runs):
        text += f" Every run failed, the first with: {result.runs[0].error}"
    return text + caveat(details_of(result).soft_violations)


def narrowly(point: Candidate | None, tolerance: float) -> str:
    """A sentence for a point that only a slightly larger tolerance would have accepted."""
    most = _NARROW_MISS * max(tolerance, Options.tolerance)
    if point is None or not tolerance < point.infeasibility <= most:
        return ""
    given, enough = apart(tolerance, 10 ** math.ceil(math.log10(point.infeasibility)))
    return f"That narrowly misses tolerance={given}, and would pass with tolerance={enough}. "


def _of_feasible(result: Result, when: str, options: Options, standing: Standing) -> str:
    details = details_of(result)
    value = cells.objective(details.outline, result.objective)
    text = f"The best feasible point found{when} has objective {value}"
    if details.soft_violations:
        text = f"The best point found{when} has penalised objective {value}"
    if standing.is_settled or (standing.is_linear and details.needs_bound):
        return f"{text}. {standing.of_feasible()}"
    kind = "a local optimum" if result.optima[0].converged else "where no solve converged"
    text = f"{text}, {kind}. {_recurrence(result)}"
    if result.gap is not None and not standing.is_linear:
        text += f" {standing.of_feasible('This point')}"
    if len(result.runs) == 1 and result.stop_reason == "no_improvement" and options.is_unbudgeted:
        text += " To look for others, give starts or time_limit."
    return text


def _recurrence(result: Result) -> str:
    """How often the best value was found, which is a hint of whether to search on."""
    hits, starts = times_found(result, result.optima[0].objective), len(starts_of(result))
    if starts <= 1:
        return "A better one may exist."
    if hits <= 1:
        return f"That value was found only once in {starts} starts, so a better one may exist."
    return f"That value was found {hits} times in {starts} starts. A better one may exist."


def _of_infeasible(result: Result, finding: str, near_miss: str) -> str:
    advice = f"Allow more starts or time, or find {_REPAIR}"
    if details_of(result).is_settled:
        advice = f"Find {_REPAIR}"
    amount = "" if result.max_violation == math.inf else f" by up to {result.max_violation:.3g}"
    violated = some_names(result.violations)
    return f"{finding} The least bad point violates {violated}{amount}. {near_miss}{advice}"
