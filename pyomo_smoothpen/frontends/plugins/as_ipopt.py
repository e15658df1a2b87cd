"""Standing in for Ipopt, in libraries that accept no other name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...options import Options
from . import common
from .legacy import LegacySolver
from .modern import ModernSolver

_DOC = "pyomo_smoothpen, standing in for Ipopt"
_MODELS = 4  # a library may take turns between a few, such as a controller and its plant


@contextmanager
def as_ipopt(**options: Any) -> Iterator[None]:
    """Within this block, both of Pyomo's solver factories give our solver for the name "ipopt".

    The options are those of `solve`, and any other name goes to Ipopt. They serve as defaults,
    under whatever the code that asks for "ipopt" sets. The factories are restored on any exit.
    They belong to the whole process, so other threads see the change too. A model that is
    solved again goes on from its last call, as with "smoothpen_persistent".
    """
    from ...solvers.ipopt.registration import FactoryEntry, registered_as_ipopt  # it loads NumPy

    defaults = common.routed([options])
    Options.checked("solve", defaults)
    if "executor" not in defaults:  # such libraries often have workers of their own
        defaults.setdefault("workers", 1)
    defaults |= defaults.pop("ipopt_options")  # one by one, so that the caller's join them
    # Libraries ask the factories for classes, and test solvers against them with isinstance.
    # They also make a new solver for each call, so all solvers share one memory.
    memory = common.Remembering(_MODELS)
    legacy, modern = (
        type(base.__name__, (base,), {"_defaults": defaults, "_solve": memory})
        for base in (LegacySolver, ModernSolver)
    )
    try:
        with registered_as_ipopt(FactoryEntry(legacy, _DOC), FactoryEntry(modern, _DOC)):
            yield
    finally:
        memory.forget()
