"""One application of the transformation, as the block that it leaves in a model."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ..errors import SmoothPenWarning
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "form" in state:  # its name in format versions 1 and 2
            state["variant"] = state.pop("form")
            prepare_writer_for_constant_inequalities()  # by which those test a mutable limit
        vars(self).update(state)
        if self.version < TERMS_VERSION:
            # The block is still being unpickled, and cannot be reached from here.
            warnings.warn(
                "This model was transformed by an earlier release, whose penalties Ipopt misreads. "
                "Call TransformationFactory('smoothpen').get_token(model) to rewrite them.",
                SmoothPenWarning,
                stacklevel=2,
            )


def is_application(block: Any) -> bool:
    return isinstance(getattr(block, "record", None), Application)


def applications(model: BlockData, active: bool | None = None) -> list[BlockData]:
    return list(filter(is_application, model.component_data_objects(pyo.Block, active=active)))


def upgrade(block: BlockData) -> None:
    """Bring a block that an earlier release stored up to today's format."""
    if block.record.version < TERMS_VERSION:
        terms.rewrite_conditions(block, block.record.k)
        block.record.version = TERMS_VERSION


def weights_of(block: BlockData) -> pyo.ComponentMap:
    """From each penalised constraint that is still in the model to its weight."""
    return pyo.ComponentMap(
        (source, terms.weight_of(term))
        for source, term in zip(block.record.sources, block.term.values(), strict=True)
        if source.model() is block.model()
    )


@contextmanager
def set_aside(block: BlockData) -> Iterator[None]:
    """For a while, let the model's own constraints and objective be active, and not the block."""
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
