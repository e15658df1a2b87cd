"""From a Pyomo model to plain arrays, and from a point back into the model."""
