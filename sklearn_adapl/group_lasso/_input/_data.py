"""Checked rows in memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._common.sparse import canonical


class Data(NamedTuple):
    """What a solver is given; ``y`` has a row per sample."""

    X: Any
    y: Floats
    weights: Floats

    def take(self, rows: Indices, columns: Indices | None = None) -> "Data":
        if sparse.issparse(self.X):
            X = canonical(
                (self.X if columns is None else self.X[:, columns])[rows], "csc"
            )
        elif columns is None or len(columns) == self.X.shape[1]:
            X = self.X[rows]
        else:
            X = self.X[np.ix_(rows, columns)]
        return Data(X, self.y[rows], self.weights[rows])


def values_seen(y: Floats, weights: Floats) -> NDArray[np.bool_]:
    """Say for each column of y if a row with weight has 0, and if one has not."""
    return np.array([weights @ (y == 0), weights @ (y != 0)]) > 0
