"""The penalty descent that needs only gradients."""
