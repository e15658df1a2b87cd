"""A nonlinear program as plain arrays: all that the search and its workers know of a model."""
