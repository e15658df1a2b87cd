"""The Ipopt inside the casadi wheel, run in this process."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
import threadpoolctl

from ...blas import one_blas_thread
from ...budget import Budget
from ...program import Array, Program
from ...program.projection import ALMOST_FEASIBLE
from ...streams import captured
from ..interface import Callback, Outcome, Solver, Status
from .engine import Engine
from .forms import Form, form_of
from .ordering import ordering
from .problem import Answer, Arguments, IpoptProblem
from .symbolic import Symbolic, SymbolicForm
from .trust_region import TrustRegion

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "converged",
    "Feasible_Point_Found": "converged",
    "Maximum_Iterations_Exceeded": "iterations",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "diverged",
    "User_Requested_Stop": "stopped",
    "Maximum_WallTime_Exceeded": "stopped",
    "Maximum_CpuTime_Exceeded": "iterations",
}
_CASADI_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
}
_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
# On sparse systems MUMPS spends longer preparing than factorising.
_FASTER_MUMPS = {
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 7,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_QUASI_NEWTON = {"hessian_approximation": "limited-memory"}
_DERIVATIVES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
# CasADi's symbols and MUMPS are not thread-safe, and an executor may run tasks in threads.
_LOCK = threading.RLock()
_STRANDED_INTERVAL = 10  # the iterations between two checks of the worst violation
_STRANDED_CHECKS = 4  # a solve ends when this many checks find the same worst violation


class EmbeddedIpopt(Solver[IpoptProblem]):
    """Translates the program once, and differentiates each form once, when first needed."""

    def __init__(self, program: Program, engine: Engine, symbols: int = 0) -> None:
        if program.has_dense_hessian:
            engine = replace(engine, user_options=_QUASI_NEWTON | engine.user_options)
        self._engine = engine
        self._is_exact = not _QUASI_NEWTON.items() <= engine.user_options.items()
        with _LOCK:
            self._symbolic = Symbolic(program, symbols)
        self._compiled: dict[tuple[type[Form], int], _Compiled] = {}

    def solve(
        self, problem: IpoptProblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        n = len(problem.x0)

        def callback_unscaled(iteration: int, x: Array, f: float) -> Status | None:
            if callback is None:
                return None
            return callback(iteration, x[:n] / problem.x_factor, f / problem.objective_factor)

        compiled = self._compiled_for(problem)
        arguments, run = compiled.symbolic.arguments(problem), partial(self._run, compiled, budget)
        if (surrogates := self._symbolic.surrogates) is None:
            answer = run(problem, arguments, callback_unscaled)
        else:
            region = TrustRegion(surrogates, problem, arguments, run, compiled.functions)
            answer = region.solve(budget, callback_unscaled)
        if answer.x is None:
            return Outcome(problem.x0, answer.status, 0)
        duals, form = answer.duals, compiled.symbolic.form
        multipliers = duals and form.multipliers(problem, -duals[0], -duals[1][:n])
        x = answer.x[:n] / problem.x_factor
        return Outcome(x, answer.status, answer.iterations, multipliers)

    def _compiled_for(self, problem: IpoptProblem) -> "_Compiled":
        kind = form_of(problem), 0 if problem.lift is None else len(problem.lift.start)
        with _LOCK:
            if kind not in self._compiled:
                symbolic = SymbolicForm(self._symbolic, problem)
                self._compiled[kind] = _Compiled(symbolic, self._is_exact)
            return self._compiled[kind]

    def _run(
        self,
        compiled: "_Compiled",
        budget: Budget,
        problem: IpoptProblem,
        arguments: Arguments,
        callback: Callback = lambda *_: None,
    ) -> Answer:
        with _LOCK, one_blas_thread(load_libraries()), captured("stderr"):
            monitor = compiled.monitor
            options = self._engine.options_for(problem)
            if problem.fast_mumps:
                options = compiled.faster_mumps | options
            if "output_file" in options:
                options["file_append"] = "yes"
            solver = compiled.solver(options, budget)
            if budget.spent:
                return Answer(None, "stopped")
            monitor.begin(arguments, budget, callback)
            try:
                # The monitor is not called in Ipopt's restoration phase, but signals are seen.
                with budget.raising_interrupts():
                    answer = solver(**arguments)
            except BaseException:  # a signal's exception, in whatever form CasADi passes it on
                if not budget.interrupted:
                    raise
            if budget.interrupted:
                return Answer(monitor.latest, "stopped", monitor.calls)
            if monitor.error is not None:
                raise monitor.error
            stats = solver.stats()
            status = monitor.verdict or _STATUS.get(stats["return_status"], "failed")
            if not monitor.calls:  # Ipopt gave up before its first iteration
                return Answer(None, status)
            x, rows, bounds = (answer[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
            return Answer(x, status, stats["iter_count"], (rows, bounds))


class _Compiled:
    """Ipopt's options are fixed when a solver is built, so solvers share one set of derivatives."""

    def __init__(self, symbolic: SymbolicForm, with_hessian: bool) -> None:
        self.symbolic, nlp = symbolic, symbolic.nlp()
        self.monitor = _Monitor(nlp["x"].numel(), nlp["g"].numel())
        self._oracle = ca.Function(
            "nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]], ["x", "p"], ["f", "g"]
        )
        self._own_derivatives = symbolic.derivatives(with_hessian)
        self._derivatives: dict[str, Any] = {}
        self._solvers: dict[tuple[Any, ...], tuple[float, Any]] = {}

    @cached_property
    def faster_mumps(self) -> dict[str, Any]:
        order = ordering(self.symbolic.form.program, self._own_derivatives)
        return _FASTER_MUMPS | {"mumps_pivot_order": order}

    def functions(self, x: Array, p: Array) -> tuple[float, Array]:
        with _LOCK:
            f, rows = self._oracle(x, p)
            return float(f), rows.full().ravel()

    def solver(self, options: dict[str, Any], budget: Budget) -> Any:
        key, seconds = tuple(options.items()), _rounded_up(budget.remaining)
        if key not in self._solvers or self._solvers[key][0] != seconds:
            seconds_allowed = min(seconds, options.get("max_wall_time", math.inf))
            settings = {
                **_CASADI_OPTIONS,
                "ipopt": _QUIET | options | {"max_wall_time": seconds_allowed},
                "iteration_callback": self.monitor,
                "cache": self._derivatives,
                **self._own_derivatives,
            }
            solver = ca.nlpsol("solver", "ipopt", self._oracle, settings)
            self._solvers[key] = (seconds, solver)
            self._derivatives = {
                name: solver.get_function(name)
                for name in _DERIVATIVES
                if solver.has_function(name)
            }
        return self._solvers[key][1]


def _rounded_up(seconds: float) -> float:
    """Ipopt's own time limit, coarse enough that a solver lasts for many solves."""
    if seconds > 1e9:
        return 1e20
    step = max(0.25, 2 ** math.floor(math.log2(max(seconds, 1.0))) / 32)
    return step * max(1, math.ceil(seconds / step))


class _WheelOpenBLAS(threadpoolctl.OpenBLASController):
    """The casadi wheel renames its OpenBLAS, which hides it from threadpoolctl."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def load_libraries() -> Any:
    """Load Ipopt, and return the controller of all the BLAS thread pools."""
    ca.has_nlpsol("ipopt")
    threadpoolctl.register(_WheelOpenBLAS)
    return threadpoolctl.ThreadpoolController()


class _Monitor(ca.Callback):
    """It sees the iterates, and ends a solve that has no need to go on."""

    def __init__(self, variables: int, rows: int) -> None:
        super().__init__()
        self._sizes = {"x": variables, "lam_x": variables, "f": 1, "g": rows, "lam_g": rows}
        self.construct("monitor", {})

    def begin(self, arguments: Mapping[str, Array], budget: Budget, callback: Callback) -> None:
        self._arguments, self._budget, self._callback = arguments, budget, callback
        self._violations: list[float] = []
        self.calls, self.latest = 0, arguments["x0"]
        self.verdict: Status | None = None
        self.error: Exception | None = None  # of the callback, which CasADi would swallow

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(self._sizes.get(ca.nlpsol_out(index), 0), 1)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        self.latest = np.frombuffer(inputs[0]).copy()
        try:
            self.verdict = self._callback(self.calls, self.latest, inputs[1].cast("d")[0])
        except Exception as error:
            self.verdict, self.error = "failed", error
        if self.verdict is None and self._sizes["g"] and self._is_stranded(inputs[2]):
            self.verdict = "infeasible"
        self.calls += 1
        outputs[0].cast("d")[0] = float(self.verdict is not None or self._budget.spent)
        return 0

    def _is_stranded(self, buffer: Any) -> bool:
        """Whether the worst violation has stayed exactly the same, as where it has no slope."""
        if self.calls % _STRANDED_INTERVAL:
            return False
        rows, limits = np.frombuffer(buffer), self._arguments
        worst = float(np.maximum(rows - limits["ubg"], limits["lbg"] - rows).max())
        self._violations.append(worst)
        recent = self._violations[-_STRANDED_CHECKS:]
        return worst > ALMOST_FEASIBLE and recent == [worst] * _STRANDED_CHECKS
