"""One checkpoint, from opening it to the last write."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from ...errors import SmoothPenWarning, warn
from ...model.components import Components
from ...model.problem import Problem, read
from ...options import Options
from ..multistart import Brief
from ..resuming import move_named
from ..state import State
from . import archive, consistency
from .encoding import Encoded, T, decode, encode
from .identity import Identity

_SECONDS = 2.0  # the least time between two writes
_SHARE = 0.015  # the most of a run's time that writing may take
_MODEL_REMEDY = "Pass that model, with the same targets and weights."


class Checkpoint:
    """A file that cannot be used is refused before any work. One that cannot be written is not."""

    def __init__(self, path: str | os.PathLike[str], options: Options, study: str = "") -> None:
        """`study` tells a sweep or a front from any other."""
        self._path, self._options, self._study = _resolved(path), options, study
        self._parts = archive.read(self._path) or {}
        self._saved = _identity(self._path, self._parts)
        if self._saved and (option := self._saved.other_option(options)):
            raise archive.refusal(self._path, f"was saved with {option}", "Pass that value.")
        if self._saved and self._saved.study != study:
            reason = "was saved for another job, or for other cases or objectives"
            raise archive.refusal(self._path, reason, "Pass what it was saved for.")
        self._due, self._is_closed = 0.0, False
        self.failure: str | None = None  # why the last write failed

    def adopt(self, problem: Problem) -> Problem:
        """The problem, in the order and with the start values that the saved search had."""
        saved = self._saved
        if saved is None:
            self._parts["model"] = encode(
                replace(Identity.of(problem, self._options), study=self._study)
            )
            return problem
        difference = saved.other_names(problem)
        if difference is None:
            problem = self._in_saved_order(problem, saved)
            difference = saved.difference(Identity.of(problem, self._options, saved.probes))
        if difference is not None:
            reason = f"was saved for another model: {difference}"
            raise archive.refusal(self._path, reason, _MODEL_REMEDY)
        return replace(problem, start=saved.start)

    def state(self, brief: Brief) -> State:
        """The state to go on from."""
        archive.remove_drafts(self._path)
        if self._saved is None:
            return State.seeded(self._options.seed)
        state = _decoded(self._path, self._parts["search"], State, partial(move_named, brief))
        self.check(state, brief)
        return state

    def study(self, kind: type[T]) -> T | None:
        """What a study has saved. The states of its searches have yet to be checked."""
        archive.remove_drafts(self._path)
        return _decoded(self._path, self._parts["search"], kind) if self._saved else None

    def refuse(self) -> NoReturn:
        raise archive.refusal(self._path, archive.DAMAGED)

    def check(self, state: State, brief: Brief) -> None:
        _check(self._path, consistency.fault_of_state(state, brief.program, self._options))
        if not consistency.has_same_black_boxes(state, brief.program):
            reason = "was saved for another model: a Python function gives other values"
            raise archive.refusal(self._path, reason, _MODEL_REMEDY)

    def save_if_due(self, state: Any) -> None:
        if not self._is_closed and time.monotonic() >= self._due:
            began = time.monotonic()
            self._save(state)
            cost = time.monotonic() - began
            self._due = began + max(_SECONDS, cost / _SHARE)

    def close(self, state: Any) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._save(state)

    def _save(self, state: Any) -> None:
        failed_before, self.failure = self.failure, None
        try:
            archive.write(self._path, self._parts | {"search": encode(state)})
        except OSError as error:
            self.failure = (
                f"checkpoint={str(self._path)!r} cannot be written: {error.strerror or error}. "
                "Name a file in a folder that exists, on a disk with room."
            )
            # Even a filter that makes errors of warnings must not cost the result.
            with suppress(SmoothPenWarning):
                if not failed_before:
                    warn(f"{self.failure} The search goes on, and tries again later.")

    def _in_saved_order(self, problem: Problem, saved: Identity) -> Problem:
        variables = {variable.name: variable for variable in problem.variables}
        constraints = {constraint.name: constraint for constraint in problem.constraints}
        if [*variables, *constraints] == [*saved.variables, *saved.constraints]:
            return problem
        order = Components(
            problem.model,
            [variables[name] for name in saved.variables],
            [constraints[name] for name in saved.constraints],
        )
        targets, weights = self._options.targets, self._options.weights
        return read(
            problem.model, targets, weights, order=order, boxes=problem.boxes, aims=problem.aims
        )


def saved_options(path: str) -> dict[str, Any]:
    """Those that the search in this file must go on with. There are none without a file."""
    saved = _identity(_resolved(path), archive.read(_resolved(path)) or {})
    return {} if saved is None else saved.options


def _resolved(path: str | os.PathLike[str]) -> Path:
    """A callback may change the working folder, and a link must not be replaced by a file."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _identity(path: Path, parts: dict[str, Encoded]) -> Identity | None:
    if not parts:
        return None
    saved = _decoded(path, parts["model"], Identity)
    _check(path, consistency.fault_of_identity(saved))
    return saved


def _decoded(path: Path, part: Encoded, kind: type[T], *more: Any) -> T:
    try:
        return decode(part, kind, *more)
    except ValueError:
        raise archive.refusal(path, archive.DAMAGED) from None


def _check(path: Path, fault: str | None) -> None:
    if fault is not None:
        raise archive.refusal(path, f"is damaged: {fault}")
