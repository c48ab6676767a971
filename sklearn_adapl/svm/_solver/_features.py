"""What the solver asks of a feature space, and the linear kernel's answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...engine._interrupt import raise_if_cancelled
from ._kernels import Columns, Kernel, squared_norms
from ._points import DensePoints, SparsePoints
from ._space import Space
from ._types import Floats, Indices


class Reading(NamedTuple):
    """The model on all entries; ``doubt`` is what rounding may add to the gap."""

    scores: Floats
    norm_squared: float
    doubt: float


class Features(ABC):
    """A compiled ``Space`` with the operations that run in batches.

    ``spread`` is the images' mean squared distance from their centre (the origin when
    there is no intercept), and ``centre_norm`` the centre's squared norm in the space.
    """

    space: Space
    spread: float

    def __init__(self, fit_intercept: bool) -> None:
        self.fit_intercept = fit_intercept
        self.centre_norm = 0.0
        self.check_in: Callable[[], None] = raise_if_cancelled

    @property
    def model(self) -> Floats:
        return np.asarray(self.space.model)

    def accumulate(self, vector: Floats, entries: Indices, amounts: Floats) -> None:
        """Add a combination of the entries' images to a vector."""
        self.space.accumulate(vector, entries, amounts)

    def combine(self, entries: Indices, amounts: Floats) -> Floats:
        vector = np.zeros(len(self.model))
        self.accumulate(vector, entries, amounts)
        return vector

    @abstractmethod
    def gram(self, entries: Indices) -> Floats:
        """Return the inner products of some open entries' images."""

    @abstractmethod
    def survey(self, coefficients: Floats, *, afresh: bool) -> Reading:
        """Score all entries; ``afresh`` first rebuilds the model from its expansion."""


class LinearFeatures(Features):
    """The points themselves. The model is w, and scores are computed on demand."""

    def __init__(
        self,
        points: Any,
        rows: Indices,
        fit_intercept: bool,
        origin: Floats | None = None,
    ) -> None:
        super().__init__(fit_intercept)
        self.points, self.rows = points, rows
        self.width = points.shape[1]
        self.origin = np.zeros(self.width)
        self._everything = np.arange(len(rows), dtype=np.intp)
        size = 256 if sparse.issparse(points) else np.clip(2**18 // self.width, 32, 256)
        sample = points[rows[evenly(len(rows), size)]].astype(np.float64, copy=False)
        if sparse.issparse(points):
            self.space = SparsePoints(points, rows)
            if fit_intercept:
                centre = np.asarray(sample.mean(axis=0)).ravel()
                self.centre_norm = centre @ centre
                self.space.along_centre = self.space.evaluate(centre, self._everything)
        else:
            if fit_intercept:
                # Measured from a point, a constant column's mean is exact.
                if origin is None:
                    origin = sample[0] + (sample - sample[0]).mean(axis=0)
                self.origin = origin
                sample -= self.origin
            self.space = DensePoints(points, rows, self.origin)
        self.spread = max(squared_norms(sample).mean() - self.centre_norm, 0.0)

    def subset(self, entries: Indices) -> "LinearFeatures":
        """Return the space of some entries, in the same coordinates."""
        rows = self.rows[entries]
        return LinearFeatures(self.points, rows, self.fit_intercept, self.origin)

    def gather(self, entries: Indices) -> Floats:
        """Return the entries' images as dense rows, with a last column of ones."""
        images = np.zeros((len(entries), self.width + 1))
        self.space.write(images, entries)
        images[:, -1] = 1.0
        return images

    def column_squares(self, entries: Indices, weights: Floats) -> Floats:
        """Return the weighted sum of the squares in each column of some images."""
        total = np.zeros(self.width)
        step = int(2**19 // self.space.read_cost) + 1
        for first in range(0, len(entries), step):
            self.check_in()
            part = slice(first, first + step)
            images = self.points[self.rows[entries[part]]].astype(
                np.float64, copy=False
            )
            squares = (
                images.power(2)
                if sparse.issparse(images)
                else (images - self.origin) ** 2
            )
            total += weights[part] @ squares
        return total

    def gram(self, entries: Indices) -> Floats:
        rows = self.rows[entries]
        if sparse.issparse(self.points):
            return Columns(Kernel("linear"), self.points, rows).against(
                self.points, rows
            )
        gram = np.zeros((len(rows), len(rows)))
        # Slabs of columns bound the copy, and the time between checks for Ctrl-C.
        step = max(2**20 // len(rows), 1)
        for first in range(0, self.width, step):
            self.check_in()
            slab = slice(first, first + step)
            images = self.points[rows, slab] - self.origin[slab]
            gram += images @ images.T
        return gram

    def survey(self, coefficients: Floats, *, afresh: bool) -> Reading:
        # The running w is the better primal point, as Newton steps have corrected its
        # rounding. Its distance from the expansion enters the gap only when squared.
        model, expansion = self.model, self.combine(self._everything, coefficients)
        if afresh:
            model[:] = expansion
        drift = expansion - model
        if model.any():
            scores = self.space.evaluate(model, self._everything)
        else:
            scores = np.zeros(len(self.rows))
        return Reading(scores, float(model @ model), 0.5 * float(drift @ drift))


def evenly(count: int, most: int) -> Indices:
    """Return at most ``most`` positions, spread over ``range(count)``."""
    size = min(count, most)
    return np.arange(size, dtype=np.intp) * count // size
