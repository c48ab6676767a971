"""The numerical core of the group lasso; docs/internals/group_lasso.md explains it."""

from ._groups import Groups
from ._penalty import Penalty
from ._solver import DEFAULT_MAX_ITER, BaseSolver, Solution, Solver
from .designs._columns import column_deviations

__all__ = [
    "DEFAULT_MAX_ITER",
    "BaseSolver",
    "Groups",
    "Penalty",
    "Solution",
    "Solver",
    "column_deviations",
]
