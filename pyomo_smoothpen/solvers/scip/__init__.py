"""SCIP, for bounds: what it cannot take, a program in its format, and the script that runs it."""
