"""Basin hopping, with descents that cost little more than their gradients."""
