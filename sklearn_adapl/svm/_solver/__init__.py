"""The numerical core of the set SVM; docs/internals/svm.md is its map."""

from .spaces._kernels import Kernel

# Sweeps. Most look at a few unshrunk sets only, so hard fits take thousands.
DEFAULT_MAX_ITER = 100_000

__all__ = ["DEFAULT_MAX_ITER", "Kernel"]
