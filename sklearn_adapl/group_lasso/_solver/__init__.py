"""The numerical core of the group lasso; docs/internals/group_lasso.md explains it."""

from ._solver import DEFAULT_MAX_ITER, Groups, Solution, Solver

__all__ = ["DEFAULT_MAX_ITER", "Groups", "Solution", "Solver"]
