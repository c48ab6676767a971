"""The method as a general solver: ``minimize``, its smooth terms and its blocks."""

from ._blocks import (
    Block,
    Box,
    CappedSimplex,
    ConvexHull,
    ElasticNet,
    L1Ball,
    L1Norm,
    L2Ball,
    L2Norm,
    Simplex,
)
from ._linprog import block_linprog
from ._minimize import minimize
from ._polyhedron import Polytope
from ._result import StepState
from ._terms import LeastSquares, Quadratic, Smooth

__all__ = [
    "Block",
    "Box",
    "CappedSimplex",
    "ConvexHull",
    "ElasticNet",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "L2Norm",
    "LeastSquares",
    "Polytope",
    "Quadratic",
    "Simplex",
    "Smooth",
    "StepState",
    "block_linprog",
    "minimize",
]
