"""The driver's options: each declared, documented and checked once."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from . import schedule, validation
from .errors import OptionError
from .smoothing import FORMS

DESCENTS = ("direct", "loose", "wide", "power", "elastic")
CONSTRAINED_DESCENTS = DESCENTS[:2]
MOVES = (*DESCENTS, "screen", "hop", "filled")
DEFAULT_MOVES = tuple(move for move in MOVES if move != "filled")


def _option(default: Any, check: Callable[[str, Any], Any] | None, text: str, flag: Any) -> Any:
    """`flag` turns a command-line word into the value; it is None if there is no such flag."""
    return field(default=default, metadata={"check": check, "help": text, "flag": flag})


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    return partial(validation.choice, choices=choices)


def _instance_of(kind: Any, description: str) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise OptionError(f"{name} must be {description}, not {value!r}.")
        return value

    return check


def _moves(name: str, value: Any) -> tuple[str, ...]:
    chosen = value.split(",") if isinstance(value, str) else value
    if not isinstance(chosen, list | tuple | set | frozenset) or not chosen:
        raise OptionError(f"{name} must list some of: {', '.join(MOVES)}.")
    return tuple(validation.choice(name, move, MOVES) for move in chosen)


_positive, _whole, _flag = validation.positive, validation.whole, validation.flag


@dataclass(frozen=True)
class Options:
    k: float = _option(0.5, validation.fraction, "order of the penalty, between 0 and 1", float)
    smoothing: str = _option(FORMS[0], _one_of(*FORMS), " or ".join(FORMS), str)
    q_start: float = _option(1e2, _positive, "penalty weight of the first stage", float)
    q_max: float = _option(1e8, _positive, "penalty weight of the last stage", float)
    epsilon_start: float = _option(1e-2, _positive, "smoothing accuracy of the first stage", float)
    epsilon: float = _option(1e-4, _positive, "smoothing accuracy of the last stage", float)
    targets: Any = _option(None, None, "constraints or blocks to penalise", None)
    weights: Any = _option(None, None, "penalty weights by constraint", None)
    starts: int | None = _option(None, _whole, "number of starts, over all stages", int)
    seed: int = _option(0, partial(_whole, least=0), "seed of the random starts", int)
    time_limit: float | None = _option(None, _positive, "seconds for the whole run", float)
    tolerance: float = _option(1e-6, _positive, "largest violation that counts as feasible", float)
    search: str = _option(
        "default", _one_of("default", "penalty"), "default, or penalty for no direct solves", str
    )
    moves: tuple[str, ...] | None = _option(
        None, _moves, f"moves to use, with commas: {', '.join(MOVES)}", str
    )
    start_points: Any = _option(None, None, "points to start from", None)
    sample_box: Any = _option(None, None, "ranges to sample, by variable", None)
    target: float | None = _option(None, validation.finite, "objective value to stop at", float)
    callback: Any = _option(None, _instance_of(Callable, "a function"), "sees improvements", None)
    workers: int | None = _option(None, _whole, "number of processes", int)
    executor: Executor | None = _option(
        None, _instance_of(Executor, "a concurrent.futures.Executor"), "runs the starts", None
    )
    engine: str = _option(
        "embedded", _one_of("embedded", "executable"), "embedded or executable", str
    )
    executable: Any = _option(
        None, _instance_of(str | os.PathLike, "a path"), "path of an ipopt program", str
    )
    ipopt_options: Any = _option(None, _instance_of(Mapping, "a dict"), "options for Ipopt", None)
    load: bool = _option(True, _flag, "write the best feasible point into the model", None)
    progress: bool = _option(False, _flag, "show progress on standard error", None)

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        """The options from keywords, where None stands for the default."""
        validation.refuse_unknown(given, OPTION_NAMES)
        values = {}
        for option in fields(cls):
            value, check = given.get(option.name), option.metadata["check"]
            if value is not None:
                values[option.name] = value if check is None else check(option.name, value)
        options = cls(**values)
        options.stages()
        for move in options.moves or ():
            if options.search == "penalty" and move in CONSTRAINED_DESCENTS:
                raise OptionError(
                    f"search='penalty' makes no direct solves. Remove {move!r} from moves."
                )
        return options

    def stages(self) -> list[tuple[float, float]]:
        return schedule.stages(self.q_start, self.q_max, self.epsilon_start, self.epsilon)


OPTION_NAMES = tuple(option.name for option in fields(Options))
COMPARE_OPTIONS = tuple(
    name for name in OPTION_NAMES if name not in ("search", "moves", "target", "callback", "load")
)
REPAIR_OPTIONS = (
    *("k", "targets", "weights", "starts", "seed", "time_limit", "tolerance", "start_points"),
    *("sample_box", "engine", "executable", "ipopt_options", "load", "progress"),
)
