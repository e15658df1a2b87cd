"""The bound: SCIP's process, its turns beside the search, and what is believed of it."""
