"""Targets and their weights, checked and put in the solver's form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from ..._common.arrays import as_array, as_floats, check_finite
from ..._common.labels import class_factors, encode_labels
from ..._common.parameters import check_choice
from .._solver.losses import (
    REGRESSION_LOSSES,
    CoxLoss,
    EntryCoxLoss,
    LogisticLoss,
    Loss,
    MultinomialLoss,
    with_offset,
)
from ._survival import read_entry, read_strata, read_times_and_events


class Target(NamedTuple):
    values: NDArray[Any]  # in the user's shape and labels, for splitters and scorers
    matrix: NDArray[np.float64]  # one column per output
    weights: NDArray[np.float64]  # sample weights times class weights
    loss: type[Loss]
    loss_options: dict[str, Any]
    is_flat: bool  # coef_ has no axis for the outputs
    classes: Any = None
    strata: Any = None
    time_unit: str | None = None
    offset: NDArray[np.float64] | None = None

    @property
    def n_outputs(self) -> int:
        return 1 if self.is_flat else self.loss.split_offset(self.matrix)[0].shape[1]

    def plus(self, offset: Any) -> "Target":
        """Check the user's offset, and return the target that takes it in."""
        if offset is None:
            return self
        offset = read_offset(offset, len(self.matrix), self.n_outputs, self.classes)
        loss, matrix = with_offset(self.loss, self.matrix, offset)
        return self._replace(loss=loss, matrix=matrix, offset=offset)


def read_offset(
    offset: Any, n_samples: int, n_outputs: int | None = None, classes: Any = None
) -> NDArray[np.float64]:
    """Return a column for each output, or as many as it has if those are unknown."""
    values = as_floats(offset, "offset")
    if values.ndim > 2 or values.shape[:1] not in ((), (n_samples,)):
        raise ValueError(
            f"offset must hold one value per sample ({n_samples}), got shape "
            f"{values.shape}."
        )
    table = values.reshape(n_samples if values.ndim else 1, -1)
    check_finite(table, "offset")
    width = n_outputs or table.shape[1]
    # The same offset for every class would change nothing.
    is_shared = table.shape[1] == 1 and (classes is None or not values.ndim)
    if table.shape[1] != width and not is_shared:
        each = "target" if classes is None else "class"
        wanted = f"{width} columns, one for each {each}" if width > 1 else "one column"
        raise ValueError(f"offset must have {wanted}, but has {table.shape[1]}.")
    return np.broadcast_to(table, (n_samples, width))


def regression_loss(estimator: Any) -> tuple[type[Loss], dict[str, Any]]:
    """Return the loss that it names, and its options; check the others' too."""
    loss = REGRESSION_LOSSES[check_choice("loss", estimator.loss, REGRESSION_LOSSES)]
    options = {each: options_of(each, estimator) for each in REGRESSION_LOSSES.values()}
    return loss, options[loss]


def options_of(loss: type[Loss], estimator: Any) -> dict[str, Any]:
    return {
        key: check(getattr(estimator, key)) for key, check in loss.parameters.items()
    }


def regression_target(
    loss: type[Loss],
    options: dict[str, Any],
    y: Any,
    sample_weight: NDArray[np.float64],
) -> Target:
    values = as_floats(y, "y")
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise ValueError(
            "y must have shape (n_samples,) or (n_samples, n_targets), got "
            f"{values.shape}."
        )
    _check_length(values, len(sample_weight))
    if not loss.multi_output and values.shape[1:] == (1,):
        values = column_or_1d(values, warn=True)
    matrix = np.array(values.reshape(len(values), -1), order="C")
    check_finite(matrix, "y")
    loss.check_target(matrix, sample_weight, **options)
    return Target(values, matrix, sample_weight, loss, options, values.ndim == 1)


def regression_values(*arguments: Any) -> NDArray[Any]:
    return regression_target(*arguments).values


def read_labels(y: Any, sample_weight: NDArray[np.float64]) -> NDArray[Any]:
    values = as_array(y, "y")
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"y should be a 1d array of labels, got shape {values.shape}.")
    values = column_or_1d(values, warn=True)
    _check_length(values, len(sample_weight))
    if values.dtype.kind == "f":
        check_finite(values[:, None], "y")
    return values


def classification_target(
    y: Any, sample_weight: NDArray[np.float64], class_weight: Any
) -> Target:
    """Encode the labels. A class without weight counts as absent."""
    values = read_labels(y, sample_weight)
    classes, codes = encode_labels(values)
    totals = np.bincount(codes, sample_weight)
    factors = class_factors(class_weight, classes, totals)
    kept = np.flatnonzero(totals * factors > 0)
    if len(kept) < 2:
        raise ValueError(
            "y needs at least two classes with positive weight, but has "
            + (f"only one class, {classes.item(kept[0])!r}." if len(kept) else "none.")
        )
    weights = sample_weight * factors[codes]
    # Rows of absent classes have no weight, so any valid label will do for them.
    one_hot = np.where(np.isin(codes, kept), codes, kept[0])[:, None] == kept
    loss = LogisticLoss if len(kept) == 2 else MultinomialLoss
    matrix = one_hot[:, int(len(kept) == 2) :].astype(np.float64)
    return Target(values, matrix, weights, loss, {}, False, classes[kept])


def survival_target(
    options: dict[str, Any],
    y: Any,
    sample_weight: NDArray[np.float64],
    strata: Any = None,
    entry: Any = None,
) -> Target:
    matrix, labels, unit = survival_matrix(y, len(sample_weight), strata, entry)
    CoxLoss.check_target(matrix, sample_weight, **options)
    values = y if getattr(y, "ndim", 2) == 1 else matrix[:, :2]
    loss = CoxLoss if matrix.shape[1] == 3 else EntryCoxLoss
    return Target(
        values, matrix, sample_weight, loss, options, True, None, labels, unit
    )


def survival_matrix(
    y: Any, n_samples: int, strata: Any, entry: Any
) -> tuple[NDArray[np.float64], Any, str | None]:
    """Return the solver's y, the labels of the strata, and the unit of time.

    Its columns are time, event and stratum, and entry if a row enters after an event.
    """
    time, event, unit = read_times_and_events(y)
    _check_length(time, n_samples)
    labels, positions = read_strata(strata, n_samples)
    columns = [time, event, positions]
    if entry is not None:
        entry = read_entry(entry, time, unit)
        if entry.max() >= time[event > 0].min(initial=np.inf):
            columns.append(entry)
    return np.column_stack(columns), labels, unit


def _check_length(values: NDArray[Any], n_samples: int) -> None:
    if len(values) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_samples} and "
            f"{len(values)}."
        )
