"""Labels and weights, checked and reduced to one per set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._common.arrays import as_array, check_sample_weight
from .._common.parameters import check_real
from ._forms import Indices
from ._long_tables import as_column
from ._sets import Sets


@dataclass(frozen=True)
class Targets:
    """A set of weight zero counts as absent, and so does a class of only such sets."""

    classes: NDArray[Any]
    class_weight: NDArray[np.float64]
    codes: Indices  # for each set, the position of its class, or -1 if it is absent
    bounds: NDArray[np.float64]  # for each set, C times its weights


def read_targets(
    sets: Sets, y: Any, sample_weight: Any, class_weight: Any, C: float
) -> Targets:
    classes, codes = _encode(_read_labels(sets, y))
    weights = check_sample_weight(sample_weight, sets.n_samples, sets.sample_word)
    weights = sets.per_set(weights, "sample_weight")
    factors = _class_factors(class_weight, classes, np.bincount(codes, weights))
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


def _read_labels(sets: Sets, y: Any) -> NDArray[Any]:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    labels = column_or_1d(as_array(y, "y"), warn=True)
    labels = as_column(labels, "y", sets.n_samples, sets.sample_word)
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(
            f"y contains infinity at position {np.isinf(labels).argmax()}."
        )
    return sets.per_set(labels, "y")


def _encode(labels: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise TypeError(f"y mixes labels of different types: {error}.") from error
    # Twice each, or scikit-learn takes the labels for a regression target.
    check_classification_targets(classes.repeat(2))
    if len(classes) < 2:
        raise ValueError(
            f"y needs two classes or more, but has one class: {classes.item(0)!r}."
        )
    return classes, np.searchsorted(classes, labels)


def _class_factors(
    class_weight: Any, classes: NDArray[Any], totals: NDArray[Any]
) -> NDArray[np.float64]:
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        share = totals.sum() / np.count_nonzero(totals)
        return share / np.where(totals > 0, totals, np.inf)
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            f"class_weight must be None, 'balanced' or a dict; got {class_weight!r}."
        )
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class. A key is a slip only if some class goes without one.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(
            f"class_weight names {unknown}, but the classes in y are {labels}."
        )
    return np.array(
        [
            check_real(
                f"class_weight[{label!r}]", class_weight.get(label, 1), at_least=0
            )
            for label in labels
        ]
    )
