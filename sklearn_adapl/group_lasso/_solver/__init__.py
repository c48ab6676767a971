"""The numerical core of the group lasso; docs/internals/group_lasso.md explains it."""

from ._solver import (
    DEFAULT_MAX_ITER,
    LOSSES,
    BaseSolver,
    Groups,
    PathSolution,
    Solution,
    Solver,
)
from .designs._columns import column_deviations
from .losses._partial_likelihood import PartialLikelihood
from .losses._risk_sets import without_idle_columns

__all__ = [
    "DEFAULT_MAX_ITER",
    "LOSSES",
    "BaseSolver",
    "Groups",
    "PartialLikelihood",
    "PathSolution",
    "Solution",
    "Solver",
    "column_deviations",
    "without_idle_columns",
]
