import ctypes
import sys
from contextlib import suppress

import pytest
from pyomo.version import version_info


def not_on_windows(lacking):
    return pytest.mark.skipif(sys.platform == "win32", reason=f"Windows has no {lacking}.")


def not_under_wine(lacking):
    is_wine = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
    return pytest.mark.skipif(is_wine, reason=f"Wine has no {lacking}.")


stored_by_pyomo_6_11 = pytest.mark.skipif(
    version_info < (6, 11), reason="Pyomo cannot read a later version's pickle."
)
needs_dask = not_under_wine("coarse clock, for whose ticks Dask waits on Windows")


def link(path, target):
    with suppress(OSError):
        path.symlink_to(target)
    if not path.is_symlink():
        pytest.skip("This system makes no symbolic links for this user.")
