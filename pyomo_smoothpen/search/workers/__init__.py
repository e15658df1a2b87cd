"""Where tasks run: in this process, in others, or on the user's executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager

from ...budget import Budget
from ...program import Program
from ...solvers.ipopt.engine import Engine
from ..policy import Policy
from .children import Children
from .executors import ExecutorRunner, workers_of
from .processes import ProcessRunner
from .runners import Runner, Worker


@contextmanager
def started_early(workers: int | None, executor: Executor | None) -> Iterator[Children]:
    """The processes that a search is sure to want, whatever its model."""
    with closing(Children()) as children:
        if executor is None and workers is not None and workers > 1:
            children.start(workers)
        yield children


def open_runner(
    program: Program,
    engine: Engine,
    budget: Budget,
    workers: int | None,
    executor: Executor | None,
    children: Children | None = None,
) -> Runner:
    """`children` are those that were started early."""
    worker = Worker(program, engine)
    is_killable = Policy(program).is_killable  # a time limit can end a process
    is_alone = executor is None and (workers or 1) == 1 and not is_killable
    if is_alone or worker.ledger.is_unsendable:
        return Runner(worker, budget)
    from .sending import dumps  # it loads cloudpickle

    try:
        payload = dumps((worker, budget.deadline))
    except Exception as error:
        worker.stay_here(f"{type(error).__name__}: {error}")
        return Runner(worker, budget)
    if executor is not None:
        return ExecutorRunner(worker, budget, workers or workers_of(executor), payload, executor)
    return ProcessRunner(worker, budget, workers or 1, payload, children or Children())
