"""The moves of a search over integer variables."""
