"""A program's few decisions: those that link its parts, and those that its states follow from."""
