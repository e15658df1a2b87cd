"""Results as plain data, which reports read and which pickle without the model."""
