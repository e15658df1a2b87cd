"""Pickles: the one loader that new ones name, and the module paths that earlier ones name."""

import copy
import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, Self

from .errors import SmoothPenError

VERSION = 4
# The kinds that a pickle may name, and where each is now. A kind's name never changes.
_KINDS = {
    **dict.fromkeys(("Result", "Optimum", "Stage", "Run", "Improvement", "Point"), "results"),
    **dict.fromkeys(("Comparison", "ComparisonRow", "Repair", "Relaxation", "Study"), "results"),
    **{"Limit": "results", "Quantity": "results.shown"},
    **{"Details": "results.record", "Outline": "results.outline"},
    **{"Application": "penalty.application", "PenaltyToken": "penalty.transformation"},
}
# From each module that versions 1 and 2 name, if it is gone, to the one that has its classes.
_OLD_PATHS = {
    "transformation": "penalty.transformation",
    "problem.tape": "program.tape",
    **dict.fromkeys(("comparing", "repairing.result"), "results"),
    **dict.fromkeys(("problem.problem", "problem.program", "program.derivatives"), "results.old"),
    **{f"records.{name}": f"results.{name}" for name in ("solve", "comparison", "repair")},
    **{f"records.{name}": f"results.{name}" for name in ("record", "point", "outline")},
    "records.portable": "results.outline",
    **{f"plugins.{name}": f"frontends.plugins.{name}" for name in ("legacy", "modern", "loader")},
}


class Stored:
    """It pickles as its kind and its `__getstate__`. A copy stays in this process, and is whole."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind = next(each.__name__ for each in type(self).__mro__ if each.__name__ in _KINDS)
        return load, (kind, VERSION, self.__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def load(kind: str, version: int, state: dict[str, Any]) -> Any:
    """Every pickle since version 3 calls this, so its name and its arguments stay as they are."""
    if version > VERSION:
        raise SmoothPenError(
            f"This pickle has format version {version}, and this release reads up to version "
            f"{VERSION}. Upgrade pyomo_smoothpen."
        )
    loaded = object.__new__(_class_in(_KINDS[kind], kind))
    loaded.__setstate__(state)
    return loaded


def _class_in(path: str, name: str) -> Any:
    if not name.removeprefix("_")[:1].isupper():  # tools probe every module for names of theirs
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{path}"), name)


def _old_module(path: str) -> ModuleType:
    return sys.modules.setdefault(f"{__package__}.{path}", ModuleType(f"{__package__}.{path}"))


for _package in ("problem", "repairing", "records", "plugins"):
    _old_module(_package)
for _old, _new in _OLD_PATHS.items():
    vars(_old_module(_old))["__getattr__"] = partial(_class_in, _new)
