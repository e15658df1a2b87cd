"""Which Ipopt runs, and the options that it gets for each problem."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...model.plain_call import PlainCall
from ..interface import Capabilities
from .problem import IpoptProblem, Preset

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
_ROUGH_TOLERANCES = {"tol": 1e-4, "constr_viol_tol": 1e-3, "compl_inf_tol": 1e-3}
_TOLERANCE_MARGIN = 10  # Ipopt's constr_viol_tol is this many times finer than our tolerance
_VIOLATION_RANGE = (1e-14, 1e-7)  # the least and the most that constr_viol_tol may be


def _staying_near(barrier: float, push: float) -> dict[str, Any]:
    # Ipopt's defaults pull the start far into the interior, and so into another basin.
    return {"mu_init": barrier, **dict.fromkeys(_PUSHES, push)}


def _from_multipliers(push: float) -> dict[str, Any]:
    pushes = (*_PUSHES, "mult_bound_push")
    return {"warm_start_init_point": "yes", **{f"warm_start_{name}": push for name in pushes}}


# Each of the first four finds optima that the others do not.
_PRESETS: dict[Preset, dict[str, Any]] = {
    "cold": {},
    "adaptive": {"mu_strategy": "adaptive", "mu_oracle": "loqo"},
    "central": {"mu_init": 10.0, "barrier_tol_factor": 0.1},  # follows the central path
    "warm": _staying_near(barrier=1e-4, push=1e-4),  # stays in the start's basin
    "polish": {"tol": 1e-9},
    "interior": {},
    "confirm": {},
}
# Ipopt relaxes bounds, and moving back inside them can break a steep row. These presets exist to
# mend that, so their settings stand even against the user's.
_UNRELAXED = {"bound_relax_factor": 0.0, "mu_strategy": "monotone", "warm_start_init_point": "no"}
_WITHIN_BOUNDS: dict[Preset, dict[str, Any]] = {
    "polish": _UNRELAXED | _staying_near(barrier=1e-7, push=1e-9),  # stays at the start
    "interior": _UNRELAXED | _PRESETS["warm"],
    "confirm": _UNRELAXED | _staying_near(barrier=1e-11, push=1e-15),  # moves no optimum
}
_FEASIBILITY = ("constr_viol_tol", "acceptable_constr_viol_tol")


@dataclass(frozen=True)
class Engine:
    executable: str | None  # None for the embedded Ipopt
    tolerance: float
    user_options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name that a result gives."""
        if self.executable is None:
            return "embedded"
        return f"executable ({Path(self.executable).name})"

    @property
    def can(self) -> Capabilities:
        if self.executable is None:
            return Capabilities(calls_back=True, takes_multipliers=True, has_mumps=True)
        return Capabilities(reads_nl_files=True)

    def applies_users_factors(self, call: PlainCall) -> bool:
        """Whether Ipopt would scale that call by `scaling_factor`, but has no file with it."""
        return self._has_user_scaling and call.file is None

    @property
    def _has_user_scaling(self) -> bool:
        return self.user_options.get("nlp_scaling_method") == "user-scaling"

    def options_for(self, problem: IpoptProblem) -> dict[str, Any]:
        """Our settings for this problem, under the user's own."""
        theirs = dict(self.user_options)
        if self._has_user_scaling and (problem.call is None or problem.call.file is None):
            theirs["nlp_scaling_method"] = "none"
        if problem.call is not None:
            return {"max_iter": problem.max_iter} | theirs
        least, most = _VIOLATION_RANGE
        violation = max(min(self.tolerance / _TOLERANCE_MARGIN, most), least)
        options = {
            **dict.fromkeys(_FEASIBILITY, violation),
            "max_iter": problem.max_iter,
            **_PRESETS[problem.preset],
            **(_ROUGH_TOLERANCES if problem.rough else {}),
            **theirs,
        }
        if problem.preset in _WITHIN_BOUNDS:
            options |= _WITHIN_BOUNDS[problem.preset]
            options |= {name: min(options[name], violation) for name in _FEASIBILITY}
        if problem.multipliers is not None and self.can.takes_multipliers:
            options |= _from_multipliers(options["bound_push"])
        if problem.rough or problem.preset == "confirm":
            options["max_iter"] = min(options["max_iter"], problem.max_iter)
        return options
