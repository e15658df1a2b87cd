"""Where tasks run: in this process, in others, or on the user's executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager

from ...budget import Budget
from ..sizes import is_heavy
from .children import Children
from .cores import IdleCores
from .executors import ExecutorRunner, workers_of
from .fork import can_fork
from .growing import GrowingRunner
from .processes import ProcessRunner
from .runners import Runner, Worker


@contextmanager
def started_early(workers: int | None, executor: Executor | None) -> Iterator[Children]:
    """The processes that a search is sure to want, whatever its model. Forks start late."""
    with closing(Children()) as children:
        if executor is None and workers is not None and workers > 1 and not can_fork():
            children.start(workers)
        yield children


def open_runner(
    worker: Worker,
    budget: Budget,
    workers: int | None,
    executor: Executor | None = None,
    children: Children | None = None,
    cores: IdleCores | None = None,
) -> Runner:
    """`children` are those that were started early."""
    program = worker.workspace.program
    is_apart = is_heavy(program) and not program.sites  # so that a time limit can end its steps
    if executor is not None or (workers or 1) > 1 or is_apart:
        workers = workers if cores is None else cores.count(budget.remaining)
        return _sending(worker, budget, workers, executor, children) or Runner(worker, budget)
    return Runner(worker, budget) if cores is None else GrowingRunner(worker, budget, cores)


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
