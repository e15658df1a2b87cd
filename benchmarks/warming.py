"""What a process pays once, and no benchmark times."""

import pyomo_smoothpen as sp
from pyomo_smoothpen.options import MOVES
from tools.generated import kinetic_fit, maximum_cut
from tools.judging import MODELS, load


def warm_up() -> None:
    """Every import, and Numba's compiling after an install."""
    sp.solve(load(MODELS / "eight_processes.py"), starts=3)
    sp.solve(maximum_cut(), starts=3, moves=["tabu"])
    sp.solve(load(MODELS / "haverly_pooling.py"), starts=1, moves=["gradient"])
    if "basin" in MOVES:  # an earlier commit may lack it
        sp.solve(load(MODELS / "haverly_pooling.py"), starts=3, moves=["basin"])
    sp.solve(load(MODELS / "haverly_pooling.py"), starts=3, time_limit=60)
    sp.solve(kinetic_fit(10), starts=2)
    import scipy.stats  # noqa: F401
