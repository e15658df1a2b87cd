"""A weighted tabu search on the penalty, which changes one variable or a pair at a time."""
