"""The numerical core of the set SVM: one binary problem, linear or with a kernel."""

from ._kernels import Kernel, kernel_scores
from ._solve import DEFAULT_MAX_ITER, Solution, solve_sets

__all__ = ["DEFAULT_MAX_ITER", "Kernel", "Solution", "kernel_scores", "solve_sets"]
