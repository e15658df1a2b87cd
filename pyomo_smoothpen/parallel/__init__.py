"""Where tasks run. Tasks and their reports are opaque here."""
