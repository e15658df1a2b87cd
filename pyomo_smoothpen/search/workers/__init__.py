"""Where tasks run: in this process, in others, or on the user's executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager

from ...budget import Budget
from ...program import Program
from ..sizes import is_heavy
from .children import Children
from .executors import ExecutorRunner, workers_of
from .growing import GrowingRunner
from .processes import ProcessRunner
from .runners import Runner, Worker

_SHORT_LIMIT = 10  # in seconds
_MOST_LEEWAY = 2.5


@contextmanager
def started_early(workers: int | None, executor: Executor | None) -> Iterator[Children]:
    """The processes that a search is sure to want, whatever its model."""
    with closing(Children()) as children:
        if executor is None and workers is not None and workers > 1:
            children.start(workers)
        yield children


def _runs_apart(program: Program, budget: Budget) -> bool:
    """Whether even one worker is a process of its own, which a time limit can end.

    That costs a second or two, and a longer limit can bear a longer step.
    """
    leeway = min(max(budget.remaining / _SHORT_LIMIT, 1), _MOST_LEEWAY)
    return is_heavy(program, 1 / leeway) and not program.sites


def open_runner(
    worker: Worker,
    budget: Budget,
    workers: int | None,
    executor: Executor | None = None,
    children: Children | None = None,
    cores: Callable[[], int] | None = None,
) -> Runner:
    """`children` are those that were started early. `cores` counts those that it may take later."""
    runner = Runner(worker, budget)
    if executor is not None or (workers or 1) > 1 or _runs_apart(worker.workspace.program, budget):
        runner = _sending(worker, budget, workers, executor, children) or runner
    return runner if cores is None else GrowingRunner(runner, worker, budget, cores)


def _sending(
    worker: Worker,
    budget: Budget,
    workers: int | None,
    executor: Executor | None,
    children: Children | None,
) -> Runner | None:
    if worker.ledger.is_unsendable:
        return None
    try:
        payload = worker.payload(budget)
    except Exception as error:
        worker.stay_here(f"{type(error).__name__}: {error}")
        return None
    if executor is not None:
        return ExecutorRunner(worker, budget, workers or workers_of(executor), payload, executor)
    return ProcessRunner(worker, budget, workers or 1, payload, children or Children())
