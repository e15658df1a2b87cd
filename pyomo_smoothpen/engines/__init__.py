"""One local solve of a given form from a given point."""
