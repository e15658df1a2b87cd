"""The heuristics that search a model's few decisions, and get the rest from its structure."""
