"""Targets and their weights, checked and put in the solver's form."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._common.arrays import as_array, as_floats, check_finite
from .._common.parameters import check_real

Loss = Literal["squared", "logistic", "multinomial"]


class Target(NamedTuple):
    values: NDArray[Any]  # in the user's shape and labels, for splitters and scorers
    matrix: NDArray[np.float64]  # one column per output
    weights: NDArray[np.float64]  # sample weights times class weights
    loss: Loss
    classes: Any = None


def regression_target(y: Any, sample_weight: NDArray[np.float64]) -> Target:
    values = as_floats(y, "y")
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise ValueError(
            "y must have shape (n_samples,) or (n_samples, n_targets), got "
            f"{values.shape}."
        )
    _check_length(values, len(sample_weight))
    matrix = np.array(values.reshape(len(values), -1), order="C")
    check_finite(matrix, "y")
    return Target(values, matrix, sample_weight, "squared")


def classification_target(
    y: Any, sample_weight: NDArray[np.float64], class_weight: Any
) -> Target:
    """Encode the labels. A class without weight counts as absent."""
    values = as_array(y, "y")
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"y should be a 1d array of labels, got shape {values.shape}.")
    values = column_or_1d(values, warn=True)
    _check_length(values, len(sample_weight))
    if values.dtype.kind == "f":
        check_finite(values[:, None], "y")
    try:
        classes, codes = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise TypeError(f"y mixes labels of different types: {error}.") from error
    check_classification_targets(values)
    totals = np.bincount(codes, sample_weight)
    factors = _class_factors(class_weight, classes, totals)
    kept = np.flatnonzero(totals * factors > 0)
    if len(kept) < 2:
        raise ValueError(
            "y needs at least two classes with positive weight, but has "
            + (f"only one class, {classes.item(kept[0])!r}." if len(kept) else "none.")
        )
    weights = sample_weight * factors[codes]
    # Rows of absent classes have no weight, so any valid label will do for them.
    one_hot = np.where(np.isin(codes, kept), codes, kept[0])[:, None] == kept
    loss: Loss = "logistic" if len(kept) == 2 else "multinomial"
    matrix = one_hot[:, 1:] if loss == "logistic" else one_hot
    return Target(values, matrix.astype(np.float64), weights, loss, classes[kept])


def _check_length(values: NDArray[Any], n_samples: int) -> None:
    if len(values) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_samples} and "
            f"{len(values)}."
        )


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
            f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}."
        )
    labels = classes.tolist()
    unknown = [key for key in class_weight if key not in labels]
    # A spare key is no mistake if every class has one: a fold may lack a class.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(
            f"class_weight has the key {unknown[0]!r}, which is not among the classes "
            f"{labels}."
        )
    return np.array(
        [
            check_real(f"class_weight[{key!r}]", class_weight.get(key, 1), at_least=0)
            for key in labels
        ]
    )
