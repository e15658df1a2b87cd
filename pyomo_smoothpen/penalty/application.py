"""One application of the transformation, as the block that it leaves in a model."""

import weakref
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.version import version as pyomo_version

from ..errors import ModelError
from ..model.conditions import prepare_writer_for_constant_inequalities
from ..stored import Stored
from . import terms

TERMS_VERSION = 2  # the pickle format version in which the penalty terms last changed


@dataclass
class Application(Stored):
    """What it did. This is the block's `record`, so that clones and pickles carry it.

    Stored models name its fields. A new field needs the default that they imply.
    """

    k: float
    variant: str  # the option `smoothing`
    objective: Any
    sources: list[Any]  # the constraint behind each term
    held_width: float | None
    warned: bool = False
    first_term: dict[Any, int] = field(default_factory=dict)
    lifted: bool = False
    version: int = 1
    is_soft: bool = False  # whether our jobs take the model as it stands, or enforce its limits

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pyomo": (pyomo_version, _pickled_slots())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _refuse_if_misread(state.pop("pyomo", None), state["objective"])
        if "form" in state:  # its name in format versions 1 and 2
            state["variant"] = state.pop("form")
            prepare_writer_for_constant_inequalities()  # by which those test a mutable limit
        vars(self).update(state)
        if self.version < TERMS_VERSION and self.sources:
            # The block is not whole yet. The unpickler holds on to this state until all of it is.
            state["marker"] = marker = set[None]()
            weakref.finalize(marker, _upgrade_once_opened, self.sources[0]).atexit = False


def _pickled_slots() -> list[list[str]]:
    """Pyomo pickles a component's slots by their places, and without their names."""
    kinds = pyo.Var, pyo.Param, pyo.Expression, pyo.Objective, pyo.Constraint, pyo.Block
    return [list(kind._ComponentDataClass.__auto_slots__.slots) for kind in kinds]


def _refuse_if_misread(written_by: tuple[str, Any] | None, objective: Any) -> None:
    """Format versions 1 to 3 name no release, but Pyomo 6.11 changed what an Objective holds."""
    if written_by is None:
        release = "another Pyomo release"
        is_misread = isinstance(getattr(objective, "_arg", None), tuple)
        is_misread |= not isinstance(getattr(objective, "_args_", ()), tuple)
    else:
        release, is_misread = f"Pyomo {written_by[0]}", written_by[1] != _pickled_slots()
    if is_misread:
        raise ModelError(
            f"This model was pickled under {release}, and Pyomo {pyomo_version} would misread it. "
            "Install the release that wrote it, or build and transform the model anew."
        )


def _upgrade_once_opened(source: Any) -> None:
    for block in applications(source.model()):
        upgrade(block)


def is_application(block: Any) -> bool:
    return isinstance(getattr(block, "record", None), Application)


def applications(model: BlockData, active: bool | None = None) -> list[BlockData]:
    return list(filter(is_application, model.component_data_objects(pyo.Block, active=active)))


def upgrade(block: BlockData) -> None:
    """Bring a block that an earlier release stored up to today's format."""
    if block.record.version < TERMS_VERSION:
        terms.rewrite_conditions(block, block.record.k)
        block.record.version = TERMS_VERSION


def restart_lifted_forms(model: BlockData, loaded: Container[int]) -> None:
    """Match their variables to the model's values, unless they are among these ids."""
    for block in applications(model):
        if block.record.lifted and block.record.sources and id(block.depth[0]) not in loaded:
            terms.start_lifted_variables(block, block.record.k)


def weights_of(block: BlockData) -> pyo.ComponentMap:
    """From each penalised constraint that is still in the model to its weight."""
    return pyo.ComponentMap(
        (source, terms.weight_of(term))
        for source, term in zip(block.record.sources, block.term.values(), strict=True)
        if source.model() is block.model()
    )


def enforced_in(model: BlockData) -> list[BlockData]:
    """The applications whose limits must hold, the earliest first."""
    return [block for block in applications(model, active=True) if not block.record.is_soft]


def built_on(block: BlockData) -> list[BlockData]:
    """The later applications, whose objectives hold this one's."""
    return [
        each for each in applications(block.model()) if each.record.objective is block.objective
    ]


@contextmanager
def set_aside(blocks: list[BlockData]) -> Iterator[None]:
    """For a while, let the model's own constraints and objective be active, and not the blocks."""
    with ExitStack() as stack:
        for block in reversed(blocks):
            if any(later.active for later in built_on(block)):
                raise ModelError(
                    f"A soft transformation builds on {block.name!r}, whose limits must hold. "
                    "Reverse both, and apply the soft one first."
                )
            stack.enter_context(_set_aside(block))
        yield


@contextmanager
def _set_aside(block: BlockData) -> Iterator[None]:
    record, was_active = block.record, block.active
    has_objective = record.objective is not None and block.objective.active
    own = [*weights_of(block), *[record.objective] * has_objective]
    replaced = [component for component in own if not component.active]
    try:
        block.deactivate()
        for component in replaced:
            component.activate()
        yield
    finally:
        for component in replaced:
            component.deactivate()
        if was_active:
            block.activate()
