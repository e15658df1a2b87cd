"""The user's Python functions on a tape: what is asked of them, where, and how seldom."""
