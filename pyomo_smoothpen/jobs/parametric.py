"""The problems of one model at changing values of its inputs, from one reading."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..model.template import Template
from ..options import Options
from ..program import Array, Program
from ..program.scaling.factors import scaled_as
from .setup import Setup

DECADE = math.log(10)  # the distance of two numbers of which one is ten times the other
_SAME_SCALES = math.log(4)  # within this distance, two problems share their scales
_KEPT_SCALES = 8


def distance(numbers: Array, others: Array) -> float:
    """The largest logarithm of a ratio. A number that leaves 0 or its sign moves by a decade."""
    differs = numbers != others
    with np.errstate(all="ignore"):
        steps = np.abs(np.log(numbers[differs] / others[differs]))
    return float(np.where(np.isfinite(steps), steps, DECADE).max(initial=0.0))


class Parametric:
    def __init__(self, first: Setup, template: Template) -> None:
        self.template = template
        scales = template.numbers(first.problem), first.problem.program
        self._scales: deque[tuple[Array, Program]] = deque([scales], _KEPT_SCALES)

    @classmethod
    def of(cls, first: Setup, items: Iterable[Any]) -> "Parametric | None":
        template = None if first.penalised else Template.of(first.problem, items)
        return cls(first, template) if template else None

    def problem(self, options: Options) -> Problem | None:
        """That of the model as it is now, scaled. None if the model must be read anew."""
        problem = self.template.problem(options.targets, options.weights)
        return self._scaled(problem) if problem else None

    def symbols(self, problem: Problem) -> Array | None:
        """The values at which the template's derivatives are the problem's, if there are any."""
        is_alike = not problem.is_mixed and self.template.has_domain_of(problem)
        return self.template.symbols(problem) if is_alike else None

    def _scaled(self, problem: Problem) -> Problem:
        numbers = self.template.numbers(problem)
        for others, program in reversed(self._scales):
            if distance(numbers, others) < _SAME_SCALES:
                return replace(problem, program=scaled_as(problem.program, program))
        problem = problem.scaled()
        self._scales.append((numbers, problem.program))
        return problem
