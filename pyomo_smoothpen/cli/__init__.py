"""The smoothpen command."""
