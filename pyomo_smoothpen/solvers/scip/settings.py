"""SCIP's settings, by its own names for them. `script` takes "heuristics" as one more."""

from typing import Any

Settings = dict[str, Any]

# Beside a search that has a point, SCIP need only raise the bound. That about halves its time.
FOR_BOUNDS: Settings = {
    "heuristics": False,
    "nodeselection/bfs/stdpriority": 10**6,
    "nodeselection/bfs/maxplungedepth": 0,
    "separating/maxstallroundsroot": 3,
    "branching/relpscost/maxreliable": 1.0,
}
# For a look at whether a proof holds. Tightening bounds by LPs has been seen to cut off optima.
SECOND_OPINION: Settings = {"propagating/obbt/freq": -1, "randomization/randomseedshift": 1}
# For one more run, after one that has ended in this way and settled nothing.
RETRIES: dict[str, Settings] = {
    "infeasible": SECOND_OPINION | {"presolving/maxrounds": 0},
    "optimal": FOR_BOUNDS | {"numerics/feastol": 1e-8},  # its best point has lived on its tolerance
    "failed": {"heuristics": False, "propagating/obbt/itlimitfactor": 1.0},  # mostly in an LP
}
