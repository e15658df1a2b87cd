"""Every option of the jobs: declared, documented and checked once.

The flags, the config of Pyomo's new interface and, through `python -m tools.update_api`, the
functions' signatures and docstrings all come from here.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

from . import validation
from .budget import Budget
from .errors import OptionError
from .model.selection import listed
from .penalty import schedule
from .penalty.smoothing import Smoothing, Variant

if TYPE_CHECKING:
    from .results.solve import Improvement

COMPARED_STARTS = 32  # the starts of each method in a comparison, if no budget is given
PROOF_SECONDS = 10  # what SCIP gets, if there is no time limit
REPAIR_STARTS = (4, 32)  # the fewest and the most starts that a repair makes by default

Job = Literal["solve", "compare", "repair", "sweep", "pareto"]
Check = Callable[[str, Any], Any]

_Descent = Literal["direct", "wide", "power", "elastic", "slp", "gradient", "basin", "lifted"]
IntegerMoveName = Literal[
    "relax",
    "outer",
    "tangent",
    "tabu",
    "sweep",
    "propagate",
    "switch",
    "follow",
]
MoveName = Literal[_Descent, "hop", "filled", "parts", "design", "simulate", IntegerMoveName]
MOVES = get_args(MoveName)
_STRUCTURAL = ("parts", "design", "simulate")
# The moves that would make a search's name untrue, and what that name promises.
_REFUSED_MOVES = {
    "penalty": (("direct", *_STRUCTURAL), "makes no direct solves"),
    "paper": (
        ("direct", "elastic", "slp", "gradient", "basin", *_STRUCTURAL),
        "descends only φ, by Ipopt",
    ),
}


@dataclass(frozen=True)
class Option:
    """One option, as one job takes it."""

    name: str
    default: Any
    text: str  # its first sentence serves as the flag's help
    check: Check | None
    flag: type | None  # turns a word of the command line into the value; None if there is no flag
    choices: Collection[str] | None

    def checked(self, value: Any) -> Any:
        if self.check is not None:
            return self.check(self.name, value)
        if self.choices is not None:
            return validation.choice(self.name, value, self.choices)
        return value


def _declare(
    default: Any,
    text: str,
    check: Check | None = None,
    flag: type | None = None,
    jobs: tuple[Job, ...] = get_args(Job),
    choices: Collection[str] | None = None,
    **differences: dict[str, Any],
) -> Any:
    """A keyword that names a job gives what differs there. `study` stands for two of them."""
    differences |= dict.fromkeys(_STUDIES, differences.get("study", {}))
    option = Option("", default, text, check, flag, choices)
    by_job = {job: replace(option, **differences.get(job, {})) for job in jobs}
    return field(default=default, metadata={"by_job": by_job})


def _instance_of(kind: Any, description: str) -> Check:
    return partial(validation.instance, kind=kind, description=description)


def _moves(name: str, value: Any) -> tuple[str, ...]:
    chosen = value.split(",") if isinstance(value, str) else value
    if not isinstance(chosen, list | tuple | set | frozenset) or not chosen:
        raise OptionError(f"{name} must list some of: {', '.join(MOVES)}.")
    return tuple(validation.choice(name, move, MOVES) for move in chosen)


def _solver_names(name: str, value: Any) -> tuple[str, ...]:
    names = tuple(listed(value))
    if not all(isinstance(each, str) for each in names):
        raise OptionError(f"{name} must list names for SolverFactory, not {value!r}.")
    return names


_positive, _whole, _flag = validation.positive, validation.whole, validation.flag
_SOLVE: tuple[Job, ...] = ("solve",)
_STUDIES: tuple[Job, ...] = ("sweep", "pareto")
_LONG = (*_SOLVE, *_STUDIES)  # those that may stop at a gap, and go on from a checkpoint
_SEARCHES: tuple[Job, ...] = (*_LONG, "compare")


@dataclass(frozen=True)
class Options:
    starts: int | None = _declare(
        None,
        "Number of starts, over all stages. The model's own values are the first. Without "
        "this, time_limit or max_calls, the search ends when it has stopped improving.",
        _whole,
        int,
        compare={
            "text": "Number of starts for each search. Without this, time_limit or max_calls, "
            f"it is {COMPARED_STARTS}."
        },
        repair={
            "text": "Number of descents from fresh points, and of swaps. The default is "
            "{} to {}, by the model's size.".format(*REPAIR_STARTS)
        },
        study={
            "text": "Number of starts, over all cases. Those from other cases' points do not "
            "count. Without this, time_limit or max_calls, it ends when searches stop gaining."
        },
    )
    time_limit: float | None = _declare(
        None,
        "Seconds for this call, reading the model included. Given alone, it is used up.",
        _positive,
        float,
        compare={"text": "Seconds for each method."},
        study={"text": "Seconds for the whole study. Given alone, it is used up."},
        repair={"text": "The most seconds to take, reading the model included."},
    )
    max_calls: int | None = _declare(
        None,
        "The most calls of the model's Python functions. Given alone, they are used up. It has no "
        "effect on a model without any.",
        _whole,
        int,
        compare={"text": "The most calls of the model's Python functions, for each method."},
        repair={"text": "The most calls of the model's Python functions."},
    )
    target: float | None = _declare(
        None,
        "Stop at this objective value or a better one. It has nothing to do with targets.",
        validation.finite,
        float,
        _SOLVE,
    )
    prove: bool = _declare(
        False,
        "Whether to bound the objective too, and stop once the point is proven optimal. A "
        "nonlinear model needs the prove extra. SCIP then shares the time_limit, or gets "
        f"{PROOF_SECONDS} s if there is none.",
        _flag,
        compare={
            "text": "Whether to bound the objective afterwards, to say how good the best point "
            "is. A nonlinear model needs the prove extra. That takes one more time_limit, or "
            f"{PROOF_SECONDS} s at most if there is none."
        },
        repair={
            "text": "Whether to try to prove that the model as stated is infeasible. A nonlinear "
            "model needs the prove extra. SCIP then shares the time_limit, or gets "
            f"{PROOF_SECONDS} s if there is none."
        },
        study={
            "text": "Whether to bound the objective of each case too. A nonlinear model needs the "
            f"prove extra. The cases share the time_limit, or each gets {PROOF_SECONDS} s at most."
        },
    )
    rel_gap: float | None = _declare(
        None,
        "Stop once no point can be better by this share of the objective. A nonlinear model "
        "needs prove=True for that, and then has 1e-4 if neither gap is given.",
        validation.non_negative,
        float,
        _LONG,
    )
    abs_gap: float | None = _declare(
        None,
        "The same as an amount of the objective. Either gap is enough.",
        validation.non_negative,
        float,
        _LONG,
    )
    callback: "Callable[[Improvement], bool | None] | None" = _declare(
        None,
        "Is called with each feasible point that is better than all before. It returns True to "
        "end the search.",
        _instance_of(Callable, "a function"),
        jobs=_SOLVE,
    )
    checkpoint: str | os.PathLike[str] | None = _declare(
        None,
        "A file that the search is saved to, and goes on from if it exists. Then starts counts "
        "the earlier starts too, and time_limit only this call.",
        validation.path,
        str,
        _LONG,
    )
    seed: int = _declare(
        0,
        "Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS stalls "
        "on a model with integer variables, or SCIP takes part.",
        partial(_whole, least=0),
        int,
    )
    tolerance: float = _declare(
        1e-6,
        "The largest violation that counts as feasible. A row that is small by nature is held to "
        "this share of its own size, and none to less than its rounding error.",
        _positive,
        float,
    )
    search: Literal["default", "penalty", "paper"] = _declare(
        "default",
        "Which descents the starts make. 'default' mixes direct solves with penalty descents at "
        "weights of ours. 'penalty' has only the latter. With 'paper', each start descends the "
        "stage's own φ, and the model must be continuous. If there is nothing to penalise, any "
        "descent is a direct solve.",
        flag=str,
        jobs=_SOLVE,
    )
    moves: Collection[MoveName] | None = _declare(
        None,
        "The descents, the optional samplers, and the integer and structural moves to use. If it "
        "names no descent, the usual ones all stay in use, and so it is with the integer moves.",
        _moves,
        str,
        _LONG,
        choices=MOVES,
    )
    start_points: Iterable[Mapping[Any, float]] | None = _declare(
        None,
        "Further points to start from. Each maps variables, or their names, to values, and takes "
        "the model's own for the rest.",
    )
    sample_box: Mapping[Any, tuple[float, float]] | None = _declare(
        None,
        "From variables, or their names, to (low, high). It guides the sampling of starts, and "
        "binds nothing.",
    )
    decisions: Any = _declare(
        None,
        "The few variables that the others follow from, or that link the model's parts. By "
        "default they are found from its structure.",
        jobs=_SEARCHES,
    )
    k: float = _declare(0.5, "Order of the penalty, between 0 and 1.", validation.fraction, float)
    smoothing: Variant = _declare(
        "fixed_width", "Which of the paper's two smoothings to use.", flag=str, jobs=_SEARCHES
    )
    q_start: float = _declare(
        1e2, "Penalty weight of the first stage.", _positive, float, _SEARCHES
    )
    q_max: float = _declare(1e8, "Penalty weight of the last stage.", _positive, float, _SEARCHES)
    epsilon_start: float = _declare(
        1e-2, "Smoothing accuracy of the first stage.", _positive, float, _SEARCHES
    )
    epsilon: float = _declare(
        1e-4, "Smoothing accuracy of the last stage.", _positive, float, _SEARCHES
    )
    targets: Any = _declare(
        None,
        "The constraints or blocks whose inequalities are penalised, by default all. The others "
        "stay hard.",
        repair={
            "text": "The constraints, blocks or fixed variables that may be given up, by default "
            "all constraints."
        },
    )
    weights: Mapping[Any, float] | None = _declare(
        None,
        "From constraints or blocks to the factors of their penalties, by default 1.",
        repair={
            "text": "From constraints, blocks or variables to what giving each up costs, "
            "by default 1."
        },
    )
    equalities: bool | None = _declare(
        None,
        "Whether equalities may be given up. By default they may, but a flowsheet's balances go "
        "only if nothing else will do.",
        _flag,
        jobs=("repair",),
    )
    bounds: Any = _declare(
        False,
        "Whether the variables' bounds may be given up. A list names the variables.",
        jobs=("repair",),
    )
    fixed: Any = _declare(
        None,
        "Whether the values of fixed variables may be given up. A list names the variables, or "
        "blocks that hold them. By default only a flowsheet's may, if equalities and targets are "
        "not given.",
        jobs=("repair",),
    )
    solvers: Iterable[str] = _declare(
        (),
        "Names of further Pyomo solvers. Each runs on a copy of the model.",
        _solver_names,
        jobs=("compare",),
    )
    workers: int | None = _declare(
        None,
        "Number of processes. By default, a search that has a time_limit takes the idle cores. "
        "With an executor, it is how many tasks that can run at once.",
        _whole,
        int,
        compare={
            "text": "Number of processes. With an executor, it is how many tasks that can run "
            "at once."
        },
        repair={"text": "Number of processes."},
    )
    executor: Executor | None = _declare(
        None,
        "Runs the starts, in place of processes of our own.",
        _instance_of(Executor, "a concurrent.futures.Executor"),
        jobs=_SEARCHES,
    )
    engine: Literal["embedded", "executable"] = _declare(
        "embedded", "Which Ipopt runs: that of the casadi wheel, or an ipopt program.", flag=str
    )
    executable: str | os.PathLike[str] | None = _declare(
        None, "Path of an ipopt program. It implies engine='executable'.", validation.path, str
    )
    ipopt_options: Mapping[str, Any] | None = _declare(
        None, "Options for Ipopt, which override ours.", _instance_of(Mapping, "a dict")
    )
    load: bool = _declare(
        True,
        "Whether to write the best feasible point into the model.",
        _flag,
        jobs=("solve", "repair"),
        repair={"default": False, "text": "Whether to write the repaired point into the model."},
    )
    show: Any = _declare(
        None,
        "The Vars, Expressions or expressions that the reports lead with, or their names. A "
        "mapping gives each a name.",
    )
    progress: bool = _declare(False, "Whether to show progress on standard error.", _flag)

    @classmethod
    def checked(cls, job: Job, given: Mapping[str, Any]) -> "Options":
        """The options from a job's keywords, where None stands for the default."""
        declared = options_of(job)
        validation.refuse_unknown(given, declared)
        options = cls(
            **{
                name: option.default if given.get(name) is None else option.checked(given[name])
                for name, option in declared.items()
            }
        )
        options.stages()
        refused, promise = _REFUSED_MOVES.get(options.search, ((), ""))
        for move in (move for move in options.moves or () if move in refused):
            raise OptionError(f"search={options.search!r} {promise}. Remove {move!r} from moves.")
        return options

    @property
    def is_unbudgeted(self) -> bool:
        return self.starts is None and self.time_limit is None and self.max_calls is None

    def is_default(self, name: str) -> bool:
        value = getattr(self, name)
        return value is None or (isinstance(value, float | str) and value == getattr(Options, name))

    def budget(self) -> Budget:
        """From now on."""
        return Budget.lasting(self.time_limit, self.max_calls)

    def stages(self) -> list[tuple[float, float]]:
        return schedule.stages(self.q_start, self.q_max, self.epsilon_start, self.epsilon)

    def schedule(self, sides: int) -> list[Smoothing]:
        """The penalty of each stage, for a program with this many penalised sides."""
        return [Smoothing(self.k, *stage, sides, self.smoothing) for stage in self.stages()]


def options_of(job: Job) -> dict[str, Option]:
    """The options that this job takes, by name."""
    options = {}
    for declared in fields(Options):
        if option := declared.metadata["by_job"].get(job):
            if get_origin(declared.type) is Literal:
                option = replace(option, choices=get_args(declared.type))
            options[declared.name] = replace(option, name=declared.name)
    return options


OPTION_NAMES = tuple(options_of("solve"))
