"""Pyomo hooks the import of SciPy to add scipy.stats, which takes longer than most first points."""

import sys


def import_scipy_alone() -> None:
    """Pyomo still adds the rest, once it uses SciPy itself."""
    if "scipy" in sys.modules:
        return
    finders = sys.meta_path
    sys.meta_path = [each for each in finders if not type(each).__module__.startswith("pyomo.")]
    try:
        import scipy  # noqa: F401
    finally:
        sys.meta_path = finders
