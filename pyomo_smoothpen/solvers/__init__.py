"""Local solvers: one solve of a subproblem, from one point."""
