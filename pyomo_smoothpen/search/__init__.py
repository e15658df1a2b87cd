"""The multistart search: starts, moves, the pool of optima, stopping and workers."""
