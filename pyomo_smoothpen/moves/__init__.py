"""Samplers choose starts, and descents take them to a local optimum."""
