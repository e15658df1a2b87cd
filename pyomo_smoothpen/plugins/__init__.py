"""Solver interfaces for the two Pyomo solver factories."""
