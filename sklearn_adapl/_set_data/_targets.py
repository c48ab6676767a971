"""Labels or numbers, and weights, checked and reduced to one per set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from .._common.arrays import Floats, Indices, as_array, as_floats, check_sample_weight
from .._common.frames import AS_DAYS, is_frame
from .._common.labels import class_factors, encode_labels
from ._long_tables import as_column
from ._sets import Sets


@dataclass(frozen=True)
class Targets:
    """A set of weight zero counts as absent, and so does a class of only such sets.

    For regression there is one class, and each set has a value.
    """

    classes: NDArray[Any]
    class_weight: NDArray[np.float64]
    codes: Indices  # for each set, the position of its class, or -1 if it is absent
    bounds: NDArray[np.float64]  # for each set, C times its weights
    values: Floats | None = None


def read_targets(
    sets: Sets, y: Any, sample_weight: Any, class_weight: Any, C: float
) -> Targets:
    classes, codes = encode_labels(read_labels(sets, y))
    if len(classes) < 2:
        raise ValueError(
            f"y needs two classes or more, but has one class: {classes.item(0)!r}."
        )
    weights = check_sample_weight(sample_weight, sets.n_samples, sets.sample_word)
    weights = sets.per_set(weights, "sample_weight")
    factors = class_factors(class_weight, classes, np.bincount(codes, weights))
    with np.errstate(over="ignore"):
        bounds = C * weights * factors[codes]
        totals = np.bincount(codes, bounds)
        if not np.isfinite(totals.sum()):
            raise ValueError("C times sample_weight and class_weight overflows.")
    present = totals > 0
    if present.sum() < 2:
        raise ValueError(
            "y needs at least two classes of positive weight, but sample_weight and "
            f"class_weight leave {present.sum()} class."
        )
    codes = np.where(bounds > 0, (present.cumsum() - 1)[codes], -1)
    return Targets(classes[present], factors[present], codes, bounds)


def read_real_targets(sets: Sets, y: Any, sample_weight: Any, C: float) -> Targets:
    values = read_values(sets, y)
    weights = check_sample_weight(sample_weight, sets.n_samples, sets.sample_word)
    with np.errstate(over="ignore"):
        bounds = C * sets.per_set(weights, "sample_weight")
        if not 0 < bounds.sum() < np.inf:
            raise ValueError("C times sample_weight is out of the range of float64.")
    codes = np.where(bounds > 0, 0, -1)
    return Targets(np.zeros(1, np.intp), np.ones(1), codes, bounds, values)


def read_values(sets: Sets, y: Any) -> Floats:
    """Return the number of each set."""
    values = read_y(sets, y)
    if values.dtype == np.float64:
        return values
    if values.dtype.kind in "mM":
        raise ValueError(f"y holds times or durations. {AS_DAYS}")
    values = as_floats(values, "y")
    if not np.isfinite(values).all():  # it was text, or held as objects
        raise ValueError("y contains NaN or infinity.")
    return values


def read_labels(sets: Sets, y: Any) -> NDArray[Any]:
    """Return the class of each set."""
    labels = read_y(sets, y)
    if labels.dtype.kind == "f" and (fractional := labels % 1 != 0).any():
        raise ValueError(
            f"Unknown label type: continuous. y holds {labels[fractional.argmax()]:g}, "
            "but a classifier needs classes. To predict a number from a set, use "
            "SetSVRCV, or SetSVR with settings of your own."
        )
    return labels


def read_y(sets: Sets, y: Any) -> NDArray[Any]:
    """Return one label or number for each set."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if "GroupBy" in type(y).__name__:
        raise TypeError(
            "y is a groupby. Take the sets and their labels together, so that they are "
            "in the same order: sets, y = make_sets(table, groups, y)."
        )
    if is_frame(y) and y.shape[1] != 1:
        raise ValueError(f"y should be a 1d array, but has the columns {[*y.columns]}.")
    labels = as_array(y, "y")
    if labels.ndim != 1 or labels.dtype.kind == "c":
        labels = column_or_1d(labels, warn=True)
    labels = as_column(labels, "y", sets.n_samples, sets.sample_word)
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(
            f"y contains infinity at position {np.isinf(labels).argmax()}."
        )
    return sets.per_set(labels, "y")
