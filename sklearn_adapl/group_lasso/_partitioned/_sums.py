"""What a pass computes on one partition.

A model is an array with a row for each output, and the intercept in its last column.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, Indices, as_matrix
from ..._common.sparse import canonical
from ..._partitions._census import positions, read_weights, shifted
from ..._partitions._lazy import lazy
from ..._partitions._passes import Part
from .._input._data import values_seen
from .._input._settings import FitSettings
from .._input._targets import read_offset
from .._search._statistics import Moments, moments_of
from .._solver import column_deviations
from .._solver.designs._dense import DenseDesign
from .._solver.designs._sparse import SparseDesign
from .._solver.losses import Loss, with_offset
from ._sample import ImportanceSample, chances_of

# The factor that makes a dual point feasible is known only after the pass. The
# Fenchel-Young gap is convex in it, so its values at these bound all the others.
DUAL_SCALES = (0.999, 1.0)
# A row whose predictor is this far out has next to no loss, or curvature, left.
_SATURATED = 25


class Subset(NamedTuple):
    """How often it has the rows of each cell, and which outputs its rows have."""

    counts: Floats
    outputs: Any = slice(None)


@dataclass
class LoadedPartition:
    """A partition in the solver's form. Rows of one *cell* are in the same folds."""

    number: int
    X: Any
    values: NDArray[Any]  # y as the user gave it
    y: Floats
    weights: Floats
    cells: Indices
    origin: Floats
    given: Floats  # the weights without those of the classes
    offset: Floats | None = None  # of the predictor; ``y`` has taken it in

    @lazy
    def design(self) -> Any:
        X = shifted(self.X, self.origin)
        if sparse.issparse(X):
            return SparseDesign(canonical(X, "csc"), self.weights, False)
        return DenseDesign(X, self.weights, False)

    def weights_in(self, subset: Subset) -> Floats:
        return self.weights * subset.counts[self.cells]


@dataclass(frozen=True)
class Reader:
    read_y: Callable[[Any, Floats], NDArray[Any]]
    loss: type[Loss]
    classes: NDArray[Any] | None
    factors: Floats  # of the weights, by class; they then sum to one
    origin: Floats
    cells: Callable[[Part, NDArray[Any]], Indices] | None = None

    def __call__(self, part: Part) -> LoadedPartition:
        X = as_matrix(part.X, finite=False)  # the census has looked
        given = read_weights(part, X.shape[0])
        values = self.read_y(part.by_row["y"], given)
        if self.classes is None:
            y, weights = values.reshape(len(values), -1), given * self.factors[0]
        else:
            codes = positions(values, self.classes)
            weights = given * np.append(self.factors, 0)[codes]
            y = np.eye(len(self.classes))[codes, int(len(self.classes) == 2) :]
        cells = self.cells(part, values) if self.cells else np.zeros(len(y), np.intp)
        if (offset := part.by_row.get("offset")) is not None:
            offset = read_offset(offset, *y.shape)
            y = with_offset(self.loss, y, offset)[1]
        return LoadedPartition(
            part.number, X, values, y, weights, cells, self.origin, given, offset
        )


class DerivativeRequest(NamedTuple):
    anchor: Floats  # where the step began
    dual_step: Floats  # to the quadratic model's minimum
    trial: Floats  # where the loss and its derivatives are wanted
    columns: Indices  # of the Hessian
    n_draws: int = 0  # rows wanted for a new sample


class LossSums(NamedTuple):
    """Sums over the rows.

    The dual point is the quadratic model's residual at its minimum. It is nearly
    feasible, and its gap shrinks as fast as the error of the objective.
    """

    weight: float
    anchor_loss: float
    loss: float
    correlation: Floats
    hessian: Floats
    dual_correlation: Floats
    dual_squares: float  # of the terms that make up the dual point, for its rounding
    fenchel_young: Floats  # at each of DUAL_SCALES
    sample: Any  # an ImportanceSample, or 0 if none was wanted


def loss_on(
    settings: FitSettings, y: Floats, weights: Floats, fit_intercept: bool = False
) -> Loss:
    """Return the weighted mean loss of rows on the driver."""
    y, weights = np.array(y.T, order="C"), weights / weights.sum()
    return settings.loss(y, weights, fit_intercept, **settings.loss_options)


def examine(
    kind: type[Loss],
    options: dict[str, Any],
    subset: Subset,
    request: DerivativeRequest,
    partition: LoadedPartition,
) -> LossSums | None:
    weights = partition.weights_in(subset)
    if not weights.any():
        return None
    design, columns = partition.design, request.columns
    y = np.array(partition.y.T[subset.outputs], order="C")
    loss = kind(y, weights, False, **options)
    models = np.concatenate(request[:3])
    used = np.union1d(np.flatnonzero(models[:, :-1].any(axis=0)), [0])
    with np.errstate(all="ignore"):  # a step that overflows is taken back
        predictors = design.times(used, np.ascontiguousarray(models[:, used]))
        anchor, step, trial = np.split(predictors + models[:, -1:], 3)
        loss.evaluate_at(anchor)
        anchor_loss, before = loss.value, np.array(loss.residual)
        change = loss.hessian_product(before, step)
        squares = np.sum((before**2 + change**2) / np.where(weights > 0, weights, 1))
        dual = before - change
        loss.clip_to_domain(dual)
        loss.evaluate_at(trial)
        residual = np.asarray(loss.residual)
        both = np.concatenate([residual, dual])
        sums = np.column_stack([design.transposed_times(None, both), both.sum(axis=1)])
        hessian = loss.hessian(design, columns if columns.size else used[:1], residual)
        sample: ImportanceSample | int = 0
        if count := request.n_draws * weights.sum():
            rng = np.random.default_rng(partition.number)
            chances = chances_of([before, residual], predictors, weights, count, rng)
            sample = ImportanceSample.drawn(partition.X, y.T, weights, chances, rng)
        return LossSums(
            weight=weights.sum(),
            anchor_loss=anchor_loss,
            loss=loss.value,
            correlation=sums[: loss.n_outputs],
            hessian=hessian if columns.size else hessian[1::2, 1::2],
            dual_correlation=sums[loss.n_outputs :],
            dual_squares=squares,
            fenchel_young=np.array(
                [loss.fenchel_young_gap(dual, s) for s in DUAL_SCALES]
            ),
            sample=sample,
        )


def largest_change(
    subset: Subset, model: Floats, step: Floats, partition: LoadedPartition
) -> float:
    """Beyond ``_SATURATED``, a change counts in proportion to the predictor."""
    X = shifted(partition.X, partition.origin)
    sizes, changes = (
        np.abs(X @ one[:, :-1].T + one[:, -1]).max(axis=1) for one in (model, step)
    )
    changes /= np.maximum(sizes / _SATURATED, 1)
    return changes[partition.weights_in(subset) > 0].max(initial=0)


class Spread(NamedTuple):
    """The weighted means and deviations of the columns, and what y takes."""

    weight: float
    means: Floats
    deviations: Floats
    seen: NDArray[np.bool_]  # the ``values_seen`` of y

    def __add__(self, other: Any) -> "Spread":
        weight = self.weight + other.weight
        own, share, apart = (
            self.weight / weight,
            other.weight / weight,
            other.means - self.means,
        )
        within = np.hypot(own**0.5 * self.deviations, share**0.5 * other.deviations)
        deviations = np.hypot(within, (own * share) ** 0.5 * apart)
        return Spread(
            weight, self.means + share * apart, deviations, self.seen | other.seen
        )


def spread_of(subset: Subset, partition: LoadedPartition) -> Spread | None:
    weights = partition.weights_in(subset)
    if not (weight := weights.sum()):
        return None
    X, weights = partition.X, weights / weight
    is_sparse, heaviest = sparse.issparse(X), X[[weights.argmax()]]
    deviations = column_deviations(canonical(X, "csc") if is_sparse else X, weights)
    # A constant column has to have exactly the same mean in every partition.
    value = (heaviest.toarray() if is_sparse else heaviest)[0]
    means = np.where(deviations > 0, weights @ X, value)
    return Spread(weight, means, deviations, values_seen(partition.y, weights))


def moments_by_cell(partition: LoadedPartition) -> dict[int, Moments]:
    X, y, weights = partition.X, partition.y, partition.weights
    with np.errstate(all="ignore"):  # SufficientStatistics.of finds what has overflowed
        return {
            cell: moments_of(X, y, weights, np.flatnonzero(partition.cells == cell))
            for cell in np.unique(partition.cells[weights > 0]).tolist()
        }


def moments_within(subset: Subset, partition: LoadedPartition) -> dict[int, Moments]:
    """Take the subset for one cell, which needs the room of one matrix."""
    cells = np.zeros_like(partition.cells)
    return moments_by_cell(
        replace(partition, weights=partition.weights_in(subset), cells=cells)
    )
