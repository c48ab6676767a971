"""The compiled state of a ``minimize`` run: block solvers, term models and steps."""
