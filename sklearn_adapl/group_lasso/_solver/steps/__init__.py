"""The steps between two surveys: on one group, and on all that are in play."""
