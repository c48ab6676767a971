"""The ways to scale the points that the search compares, and the scale of a target."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import sklearn
from scipy import sparse
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ..._common.arrays import Floats
from ..._set_data._excerpts import FeatureMoments
from ...svm import PointwiseTransformer
from .._tails import compress_tails, find_tails

# Features whose variances are within this factor gain nothing from a second scaling.
_LIKE_VARIANCES = 2.0
# A target is an outlier this many times the span of the middle 80% beyond that span.
_OUTLYING_SPANS = 3
# Fits see it no farther away than this many times that limit.
_CLIPPED_BEYOND = 5
_ROUNDING = np.finfo(np.float64).eps
# Since 1.8, StandardScaler works on float32 in float32. We must round as it does.
_SCALER_CASTS = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)


class ScalingKey(NamedTuple):
    standardize: bool
    compress: bool = False
    centre: bool = True


class Scaling(NamedTuple):
    """A fitted scaler, which may follow the compression of tails."""

    tails: dict[str, Any] | None
    scaler: StandardScaler

    def transform(self, points: Any) -> Any:
        """Scale checked points. Unlike the scaler, it does not check them again."""
        scaler = self.scaler
        if scaler.with_mean and sparse.issparse(points):
            points = points.toarray()
        if self.tails is not None:
            points = compress_tails(points, **self.tails)
        if not (scaler.with_mean and _SCALER_CASTS):
            bare = copy(scaler)  # it would miss the columns' names
            vars(bare).pop("feature_names_in_", None)
            return bare.transform(points)
        points = points - scaler.mean_.astype(points.dtype)
        if scaler.with_std:
            points /= scaler.scale_.astype(points.dtype)
        return points

    def steps(self) -> list[tuple[str, PointwiseTransformer]]:
        """Return the same as the first steps of a pipeline."""
        steps = [("scale", PointwiseTransformer(self.scaler))]
        if self.tails is None:
            return steps
        compress = FunctionTransformer(
            compress_tails, feature_names_out="one-to-one", kw_args=self.tails
        )
        return [("compress", PointwiseTransformer(compress)), *steps]

    @classmethod
    def of(cls, pipeline: Any) -> "Scaling":
        """Read it from a fitted pipeline."""
        steps = pipeline.named_steps
        tails = steps["compress"].transformer.kw_args if "compress" in steps else None
        return cls(tails, steps["scale"].transformer_)


class Scalings:
    """All of them, made from one look at the data."""

    def __init__(self, sample: Any, moments: FeatureMoments) -> None:
        """``moments`` are those of all points, of which the sample has some."""
        if not np.isfinite(moments.variance.sum()):
            raise ValueError("The variance of X overflows float64. Rescale the data.")
        if not moments.variance.any() and (sample[1:] != sample[:-1]).sum():
            raise ValueError("The variance of X underflows float64. Rescale the data.")
        self._is_sparse = sparse.issparse(sample)
        self._tails = find_tails(sample, moments.variance)
        self._moments = {False: moments, True: moments}
        self.has_tails = self._tails is not None
        if self._tails is not None:
            compressed = compress_tails(sample, **self._tails)
            self._moments[True] = FeatureMoments.of(compressed)

    def differ(self, compress: bool, factor: float = _LIKE_VARIANCES) -> bool:
        """Say whether standardising changes the features' relative scales."""
        variances = self._moments[compress].variance
        least = variances.min(where=variances > 0, initial=np.inf)
        return bool(variances.max() > factor * least)

    def get(self, key: ScalingKey) -> Scaling:
        standardize, compress, centre = key
        n_points, mean, variance = self._moments[compress]
        scaler = StandardScaler(
            with_mean=centre and not self._is_sparse, with_std=standardize
        )
        scaler.fit(np.zeros((1, len(mean))))
        # As in scikit-learn, a deviation that rounding explains is none.
        constant = np.sqrt(variance) <= n_points * _ROUNDING * np.abs(mean)
        scaler.n_samples_seen_ = n_points
        if scaler.mean_ is not None:
            scaler.mean_ = mean
        if standardize:
            scaler.var_ = variance
            scaler.scale_ = np.where(constant, 1.0, np.sqrt(variance))
        return Scaling(self._tails if compress else None, scaler)


class TargetScale(NamedTuple):
    """The centre and the deviation of a target, and where its outliers begin."""

    centre: float
    deviation: float
    low: float  # in those units, like the next
    high: float

    @classmethod
    def of(cls, y: Floats) -> "TargetScale":
        lower, centre, upper = np.quantile(y, [0.1, 0.5, 0.9], method="nearest")
        with np.errstate(over="ignore", invalid="ignore"):
            reach = _OUTLYING_SPANS * (upper - lower) or np.inf
            usual = y[(y >= lower - reach) & (y <= upper + reach)] - centre
            size = np.abs(usual).max() or 1.0
            deviation = float(size * (usual / size).std()) or 1.0
        if not np.isfinite(deviation):
            raise ValueError("The range of y overflows float64. Rescale it.")
        limits = (np.array([lower - reach, upper + reach]) - centre) / deviation
        return cls(float(centre), deviation, *limits)

    def drawn_in(self, y: Floats) -> Floats:
        """Clip the farthest outliers, which would dwarf the solver's tolerance.

        Beyond the tube, a target's distance changes the objective but not the model.
        """
        ends = self.deviation * _CLIPPED_BEYOND * np.array([self.low, self.high])
        return y.clip(*(self.centre + ends))
