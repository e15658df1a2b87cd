"""SCIP's settings, by its own names for them. `script` takes "heuristics" as one more."""

from typing import Any

Settings = dict[str, Any]

# Beside a search that has a point, SCIP need only raise the bound. That halves its time.
_FOR_BOUNDS: Settings = {
    "heuristics": False,
    "nodeselection/bfs/stdpriority": 10**6,
    "nodeselection/bfs/maxplungedepth": 0,
}
# For one more run, after one that has ended in this way and settled nothing.
RETRIES: dict[str, Settings] = {
    # A second opinion, without the steps whose rounding is most often to blame.
    "infeasible": {"presolving/maxrounds": 0, "propagating/obbt/freq": -1},
    # Its own best point has lived on its tolerance.
    "optimal": {"numerics/feastol": 1e-9},
    "failed": {"randomization/randomseedshift": 1, "lp/scaling": 2},
}


def settings_for(has_point: bool, retry: Settings) -> Settings:
    return {"misc/catchctrlc": False} | (_FOR_BOUNDS if has_point else {}) | retry
