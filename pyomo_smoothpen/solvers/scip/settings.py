"""SCIP's settings, by its own names for them. `script` takes "heuristics" as one more."""

from typing import Any

Settings = dict[str, Any]

# For every run. At its default of 1e-9, a variable that a row pins down has a range of about SCIP's
# epsilon. Probing then rules out feasible values of binary variables.
ALWAYS: Settings = {"constraints/nonlinear/conssiderelaxamount": 1e-8, "misc/catchctrlc": False}
# Multiplied out, (500 x − 3000)² is a difference of terms whose tolerances hide a narrow well.
ALWAYS["expr/pow/expandmaxexponent"] = 1
# Beside a search that has a point, SCIP need only raise the bound. That about halves its time.
FOR_BOUNDS: Settings = {
    "heuristics": False,
    "heuristics/trysol/freq": 1,  # which hands in the nodes' own solutions, at no cost
    "nodeselection/bfs/stdpriority": 10**6,
    "separating/maxstallroundsroot": 3,
    "branching/relpscost/maxreliable": 1.0,
}
# For a look at whether a proof holds. It does without the steps that have cut off optima.
SECOND_OPINION: Settings = {
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
    "misc/allowstrongdualreds": False,
    "numerics/dualfeastol": 1e-9,
    "randomization/randomseedshift": 1,
}
# For one more run, after one that has ended in this way and settled nothing.
RETRIES: dict[str, Settings] = {
    "infeasible": SECOND_OPINION | {"presolving/maxrounds": 0},
    "optimal": FOR_BOUNDS | {"numerics/feastol": 1e-8},  # its best point has lived on its tolerance
    "failed": FOR_BOUNDS | SECOND_OPINION,  # mostly in an LP, after bounds were tightened by LPs
}
