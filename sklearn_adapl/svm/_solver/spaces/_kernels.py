"""A kernel's description, and the check of what a user's kernel returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._common.sparse import densified


@dataclass(frozen=True)
class Kernel:
    """A kernel as in ``SVC``: a name, or a function of two matrices of points."""

    name: str | Callable[[Any, Any], Any]
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0


def checked_values(result: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    values = np.asarray(densified(result))
    if values.dtype.kind not in "fiub":
        raise TypeError(
            f"The kernel function must return real numbers, got dtype {values.dtype}."
        )
    if values.shape != shape:
        raise ValueError(
            f"The kernel function was given {shape[0]} and {shape[1]} points, so it "
            f"must return a matrix of shape {shape}, but it returned {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError("The kernel function returned NaN or infinity.")
    return values
