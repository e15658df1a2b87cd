"""The Pyomo side: checking and recording a model, and writing a point back into it."""
