"""Algorithm (SP) over a state of plain data."""
