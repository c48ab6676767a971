"""The numerical core of the group lasso; docs/internals/group_lasso.md explains it."""

from ._base import BaseSolver, Run, Solution
from ._groups import Groups, Taper
from ._ladder import RUNGS_IN_GRID
from ._penalty import Penalty
from ._solver import DEFAULT_MAX_ITER, Solver
from .designs._columns import column_deviations

__all__ = [
    "DEFAULT_MAX_ITER",
    "RUNGS_IN_GRID",
    "BaseSolver",
    "Groups",
    "Penalty",
    "Run",
    "Solution",
    "Solver",
    "Taper",
    "column_deviations",
]
