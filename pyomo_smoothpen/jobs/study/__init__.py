"""sweep() and pareto(): one model, solved for many cases that share their optima."""
