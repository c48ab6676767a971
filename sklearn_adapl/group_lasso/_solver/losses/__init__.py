"""The losses, one class each, and their quadratic models."""
