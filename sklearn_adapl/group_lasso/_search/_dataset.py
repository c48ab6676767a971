"""What a fit, a path or a fold asks of its rows, wherever they are."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Indices, check_finite
from .._input._data import Data, values_seen
from .._input._settings import FitSettings
from .._solver import BaseSolver, Solver
from ._statistics import SufficientStatistics, statistics_of, statistics_pay

Mask = NDArray[np.bool_]


class Dataset(ABC):
    """All the rows, or the training rows of a fold."""

    # The whole data if it is in memory, and else a weighted sample of it.
    at_hand: Data

    @abstractmethod
    def solver(self, settings: FitSettings, l1_ratio: float) -> BaseSolver: ...

    @abstractmethod
    def statistics_for(
        self, settings: FitSettings, n_alphas: int
    ) -> SufficientStatistics | None:
        """Return them if the loss has any, and a path of this length gains by them."""

    @abstractmethod
    def values_seen(self) -> Mask | None:
        """Return ``values_seen`` of y, or None if no row has weight."""

    @abstractmethod
    def with_outputs(self, outputs: Mask) -> "Dataset":
        """Leave out the other outputs, which are classes that these rows lack."""

    @abstractmethod
    def check_finite(self) -> None:
        """Refuse NaN and inf in X now, before any solver meets them."""

    @abstractmethod
    def is_known_constant(self, column: int) -> bool:
        """Say whether the column is known to have one value, other than zero."""

    def alpha_max(self, settings: FitSettings, l1_ratio: float) -> float:
        if np.isfinite(value := self.solver(settings, l1_ratio).alpha_max()):
            return float(value)
        raise ValueError(
            "The largest useful alpha overflows float64. Rescale the data or weights."
        )


class MemoryDataset(Dataset):
    """Some ``rows`` of the data, by default all. Only a solver gets a copy of them."""

    def __init__(self, data: Data, rows: Indices | None = None) -> None:
        self.at_hand, self._rows = data, rows

    def solver(self, settings: FitSettings, l1_ratio: float) -> Solver:
        data = self.at_hand if self._rows is None else self.at_hand.take(self._rows)
        return settings.solver(*data, l1_ratio)

    def statistics_for(
        self, settings: FitSettings, n_alphas: int
    ) -> SufficientStatistics | None:
        data = self.at_hand
        if not statistics_pay(settings, data.X, n_alphas):
            return None
        rows = np.arange(len(data.y)) if self._rows is None else self._rows
        return statistics_of(*data, [rows])[0]

    def weights(self) -> NDArray[np.float64]:
        """Return a weight for every row of the data; 0 for those that are left out."""
        weights, rows = self.at_hand.weights, self._rows
        return (
            weights if rows is None else weights * np.bincount(rows, None, len(weights))
        )

    def values_seen(self) -> Mask | None:
        weights = self.weights()
        return values_seen(self.at_hand.y, weights) if weights.any() else None

    def with_outputs(self, outputs: Mask) -> "MemoryDataset":
        y = np.ascontiguousarray(self.at_hand.y[:, outputs])
        y[self.weights() == 0] = np.eye(y.shape[1])[0]  # any valid label will do
        return MemoryDataset(self.at_hand._replace(y=y), self._rows)

    def check_finite(self) -> None:
        check_finite(self.at_hand.X, "X")

    def is_known_constant(self, column: int) -> bool:
        X = self.at_hand.X
        values = X[:, [column]].toarray() if sparse.issparse(X) else X[:, column]
        return bool(values.flat[0] != 0 and (values == values.flat[0]).all())
