"""The one way to HiGHS."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import highspy
import numpy as np
from highspy import HighsModelStatus

from ...budget import POLL_SECONDS
from ...program import Array, Mask
from ..interface import Status

_THREAD = "smoothpen-highs"
_ALWAYS: dict[str, Any] = {"output_flag": False, "threads": 1}
_STATUS: dict[Any, Status] = {
    HighsModelStatus.kOptimal: "converged",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kObjectiveBound: "infeasible",
    HighsModelStatus.kUnbounded: "diverged",
    HighsModelStatus.kUnboundedOrInfeasible: "diverged",
    HighsModelStatus.kTimeLimit: "iterations",
    HighsModelStatus.kInterrupt: "iterations",
    HighsModelStatus.kSolutionLimit: "iterations",
    HighsModelStatus.kObjectiveTarget: "iterations",
}
T = TypeVar("T")


class LinearProgram(NamedTuple):
    """Minimise costs · x + offset subject to lower ≤ matrix x ≤ upper, within the bounds."""

    costs: Array
    x_lower: Array
    x_upper: Array
    matrix: Any  # by columns: it has SciPy's `indptr`, `indices` and `data`
    lower: Array
    upper: Array
    offset: float = 0.0
    is_integer: Mask | bool = False


class Highs:
    """`api` is highspy's own object, for what only one solver needs."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.api: Any = highspy.Highs()
        self.set(**_ALWAYS | options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def load(self, lp: LinearProgram) -> bool:
        """Whether HiGHS takes it."""
        matrix, count = lp.matrix, len(lp.costs)
        status = self.api.passModel(
            *(count, len(lp.lower), len(matrix.data)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), lp.offset),
            *(lp.costs, lp.x_lower, lp.x_upper, lp.lower, lp.upper),
            *(np.asarray(each, np.int32) for each in (matrix.indptr[:-1], matrix.indices)),
            matrix.data,
            np.full(count, lp.is_integer, np.int32),
        )
        return bool(status != highspy.HighsStatus.kError)

    def run(self, seconds: float) -> Status:
        """Only within `with_own_scheduler`."""
        self.set(time_limit=self.api.getRunTime() + max(seconds, 0.0))
        self.api.run()
        return _STATUS.get(self.api.getModelStatus(), "failed")

    @property
    def pivots(self) -> int:
        return max(int(self.api.getInfo().simplex_iteration_count), 0)


def minimiser(lp: LinearProgram, seconds: float) -> Array | None:
    def solve() -> Array | None:
        highs = Highs({})
        is_solved = highs.load(lp) and highs.run(seconds) == "converged"
        return np.array(highs.api.getSolution().col_value) if is_solved else None

    return with_own_scheduler(solve)


def with_own_scheduler(work: Callable[[], T]) -> T:
    """Do work that runs HiGHS on a new thread, unless this is one, and wait for it.

    HiGHS keeps one scheduler for each thread, and refuses a solve that asks for other threads than
    that has. The caller's cannot be reset, since we may be inside a callback of the user's HiGHS.
    """
    if threading.current_thread().name == _THREAD:
        return work()
    outcome: Future[T] = Future()
    handling = np.geterr()

    def run() -> None:
        try:
            with np.errstate(**handling):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        finally:  # on Windows, a thread that ends with a scheduler can hang
            highspy.Highs.resetGlobalScheduler(True)

    thread = threading.Thread(target=run, name=_THREAD)
    thread.start()
    while thread.is_alive():  # Windows handles no signal within a wait
        thread.join(POLL_SECONDS)
    return outcome.result()
