"""The contestants of the search benchmark."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_smoothpen
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.jobs.compare.baseline import direct_multistart
from pyomo_smoothpen.jobs.setup import Setup
from pyomo_smoothpen.jobs.solve.job import search
from pyomo_smoothpen.model.checks import associated_binary
from pyomo_smoothpen.options import Options
from tools.judging import variables_of

from .common import values_of
from .peers import bonmin, loa, scip, shot
from .referee import Referee

# Each takes the model, the seed, the seconds and the referee, and returns its final values.
Method = Callable[[Any, int, float, Referee], dict[str, float]]


def timed(model: Any, seed: int, seconds: float, referee: Referee, **options: Any) -> Any:
    options |= {"seed": seed, "time_limit": seconds, "callback": referee.watch}
    referee.hear(pyomo_smoothpen.solve(model, **options))
    return values_of(model)


def proving(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    referee.stops_when_solved = False  # only its proof may end it early
    return timed(model, seed, seconds, referee, prove=True)


def driven(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """The transformation with its defaults, and then its token's solve."""
    token = pyo.TransformationFactory("smoothpen").apply_to(model)
    referee.hear(token.solve(seed=seed, time_limit=seconds, callback=referee.watch))
    return values_of(model)


def no_options(model: Any, seed: int, _: float, referee: Referee, **options: Any) -> Any:
    referee.stops_when_solved = False  # its own stopping rule is what is measured
    referee.hear(pyomo_smoothpen.solve(model, seed=seed, callback=referee.watch, **options))
    return values_of(model)


def plain(model: Any, seed: int, seconds: float, referee: Referee, starts: int | None) -> Any:
    """Direct solves on the embedded Ipopt: from the model's values, then from Sobol points."""
    options = Options(seed=seed, time_limit=seconds, starts=starts, callback=referee.watch)
    budget = Budget.lasting(seconds)
    setup = Setup.of(model, options).with_plain_call(budget)
    search(setup, options, budget, direct_multistart, "multistart").load()
    return values_of(model)


def pyomo_multistart(model: Any, seed: int, *_: Any) -> Any:
    np.random.seed(seed)
    pyo.SolverFactory("multistart").solve(model, suppress_unbounded_warning=True)
    return values_of(model)


def through_big_m(method: Method, model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """The clock starts after the transformations. A model may name its author's M as `big_m`."""
    pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=getattr(model, "big_m", None))
    pairs = ((each, associated_binary(each)) for each in variables_of(model, pyo.BooleanVar))
    referee.binaries = {own.name: binary.name for own, binary in pairs if binary is not None}
    referee.began = time.perf_counter()
    return method(model, seed, seconds, referee)


METHODS: dict[str, Method] = {
    "default": timed,
    "prove": proving,
    "token": driven,
    "penalty": partial(timed, search="penalty"),
    "paper": partial(timed, search="paper"),
    "no-options": no_options,
    "one-start": partial(no_options, starts=1),
    "executable": partial(no_options, engine="executable"),
    "executable-one-start": partial(no_options, engine="executable", starts=1),
    "direct": partial(plain, starts=1),
    "multistart": partial(plain, starts=None),
    "pyomo-multistart": pyomo_multistart,
    "scip": scip,
    "bonmin": bonmin,
}
_FOR_DISJUNCTIONS: dict[str, Method] = {
    "big-m": partial(through_big_m, timed),
    "scip-big-m": partial(through_big_m, scip),
    "loa": loa,
}
ALL_METHODS = METHODS | _FOR_DISJUNCTIONS | {"shot": shot}
