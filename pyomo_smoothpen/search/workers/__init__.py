"""Where tasks run: in this process, in others, or on the user's executor."""

from concurrent.futures import Executor

from ...budget import Budget
from ...program import Program
from ...solvers.ipopt.engine import Engine
from ..policy import Policy
from .executors import ExecutorRunner, workers_of
from .processes import ProcessRunner
from .runners import Runner, Worker


def open_runner(
    program: Program, engine: Engine, budget: Budget, workers: int | None, executor: Executor | None
) -> Runner:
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
    return ProcessRunner(worker, budget, workers or 1, payload)
