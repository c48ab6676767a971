"""Each candidate twice: as a kernel that folds share, and as a pipeline to refit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, values_per_row
from ..._common.linalg import pivoted_cholesky
from ..._common.parameters import seed_from
from ..._set_data._excerpts import FeatureMoments
from ..._set_data._means import scaled_rows, set_means
from ..._set_data._sets import Sets, rows_as_sets
from ...svm import Kernel, SetSVC, SetSVR, first_equal
from .._embedding import SetEmbedding
from .._landmarks import (
    choose_landmarks,
    embed,
    kernel_matrix,
    triangular_inverse_root,
    without_own_landmarks,
)
from ._candidates import ON_EMBEDDING, SET_GAMMA, Candidate
from ._scaling import Scaling

# The matrix of kernel values between this many points takes 200 MB.
MOST_POINTS_SHARED = 5000
# An exact kernel fit on n rows costs about n^2 (columns + _SOLVER_WORK) operations.
# Past _MOST_EXACT_WORK, some ten seconds, landmarks make the cost linear in n.
_SOLVER_WORK, _MOST_EXACT_WORK = 100, 1e11
# A variance of rows below this share of the points' is due to rounding.
_NO_SPREAD = 1e-12
# Columns are multiplied 16 MB at a time, so that Ctrl-C gets through.
_SPAN_BATCH_VALUES = 2**21
# Past so many values, single precision embeds wide points in a quarter of the time. It
# is used unless the landmarks' root would multiply its errors by more than this.
_MANY_VALUES, _MOST_GAIN = 2**20, 100
_PRECOMPUTED: dict[str, Any] = {"kernel": "precomputed"}


@dataclass(frozen=True)
class SetRows:
    """One row per set, and the public steps that give rows with the same products."""

    seen: Any  # as in training
    unseen: Any  # as each set would appear if it were new
    steps: list[SetEmbedding]

    def summed(self, sizes: Indices) -> "SetRows":
        """Turn means over the points into sums."""
        seen = unseen = scaled_rows(self.seen, sizes)
        if self.unseen is not self.seen:
            unseen = scaled_rows(self.unseen, sizes)
        return SetRows(
            seen, unseen, [clone(self.steps[0]).set_params(aggregation="sum")]
        )


@dataclass(frozen=True)
class Plan:
    """What the search and the refit must agree on."""

    n_sets: int  # in the refit; the search may use fewer
    n_components: int
    seed: int

    def needs_landmarks(self, width: float) -> bool:
        return self.n_sets**2 * (width + _SOLVER_WORK) > _MOST_EXACT_WORK

    def embed(self, sets: Sets, gamma: float, after: SetRows | None = None) -> SetRows:
        """Embed the sets, which may be the rows of an earlier embedding."""
        kernel = Kernel("rbf", gamma)
        seed = seed_from(self.seed)
        landmarks, owners = choose_landmarks(sets, self.n_components, seed)
        root = triangular_inverse_root(kernel_matrix(kernel, landmarks))
        rough = sets.points.size > _MANY_VALUES and np.abs(root).max() < _MOST_GAIN
        seen = unseen = embed(kernel, sets, landmarks, root, rough)
        if after is not None and after.unseen is not after.seen:
            unseen = embed(kernel, rows_as_sets(after.unseen), landmarks, root)
        steps = [] if after is None else after.steps
        return SetRows(
            seen,
            without_own_landmarks(unseen, owners, root),
            [*steps, SetEmbedding("rbf", gamma, self.n_components, self.seed)],
        )


@dataclass(frozen=True)
class SharedKernel:
    """The input of the fits that differ only in C and fold."""

    table: Any  # one row per set, or per point if there are groups
    held_out: Callable[[Indices], Any]  # gives some of those rows, for prediction
    params: dict[str, Any]  # of the support vector machine that takes them
    variance: float  # of the images about their centre; it is the unit of 1 / C
    steps: list[SetEmbedding]  # with the next, what the refit does in their place
    final_params: dict[str, Any]
    groups: Indices | None = None


def has_spare_columns(points: Any, plan: Plan) -> bool:
    """Say whether `span_coordinates` would save time, and change no model."""
    count, width = points.shape
    fits = not sparse.issparse(points) and count <= MOST_POINTS_SHARED
    return fits and count < width and not plan.needs_landmarks(width)


def span_coordinates(points: Any) -> Floats:
    """Return rows with the same inner products, in no more columns than rows."""
    count = len(points)
    gram = np.zeros((count, count))
    for columns in chunks(points.shape[1], count, _SPAN_BATCH_VALUES):
        part = points[:, columns].astype(np.float64)
        gram += part @ part.T
    factor, order = pivoted_cholesky(gram, np.ones(count))
    factor = factor if len(factor) else np.zeros((1, count))
    # Equal points must stay equal to the bit, for the same landmarks to be drawn.
    equals = first_equal(np.ascontiguousarray(points), np.zeros(count, np.intp))
    return factor.T[order.argsort()[equals]]


def total_variance(rows: Any) -> float:
    """Return the rows' mean squared distance from their centre."""
    return float(FeatureMoments.of(rows).variance.sum())


def _spread(rows: Any, reference: float) -> float:
    variance = total_variance(rows)
    return variance if variance > _NO_SPREAD * reference else reference


def set_rows(
    first: Candidate, sets: Sets, plan: Plan, means: Any
) -> tuple[SetRows, float]:
    """Return the rows that candidates with these ``features`` share, on scaled sets.

    The number is the variance of the points, or of their images. If the sets lack some
    of their points, ``means`` may be those of all.
    """
    variance = total_variance(sets.points) or 1.0
    if first.model in ON_EMBEDDING:
        return plan.embed(sets, (first.relative_gamma or 1.0) / variance), 1.0
    means = set_means(sets) if means is None else means
    return SetRows(means, means, [SetEmbedding("linear")]), variance


def kernels_on_rows(
    candidates: list[Candidate],
    means: SetRows,
    variance: float,
    sizes: Indices,
    plan: Plan,
) -> Iterator[tuple[SharedKernel, list[Candidate]]]:
    """Build the kernel of each run of candidates that differ in C alone."""
    for _, members in groupby(candidates, lambda one: one.path):
        first, *_ = path = list(members)
        rows = means.summed(sizes) if first.aggregation else means
        spread = _spread(rows.seen, variance)
        if first.model == "rbf_means":
            yield _rbf_on(rows, (first.relative_gamma or 1.0) / spread, plan), path
        elif first.model == "rbf_embedding":
            gamma = first.relative_set_gamma or SET_GAMMA
            yield _rbf_on(rows, gamma / spread, plan), path
        else:
            yield _linear_on(rows, spread), path


def _gram_of(kernel: Kernel, rows: SetRows) -> tuple[Any, Callable[[Indices], Any]]:
    gram = kernel_matrix(kernel, rows.seen)
    if rows.unseen is rows.seen:
        return gram, gram.__getitem__
    differs = (rows.unseen != rows.seen).any(axis=1)

    def held_out(test: Indices) -> Any:
        values, own = gram[test], differs[test]
        if own.any():
            values[own] = kernel_matrix(kernel, rows.unseen[test[own]], rows.seen)
        return values

    return gram, held_out


def _linear_on(rows: SetRows, spread: float) -> SharedKernel:
    n_rows, width = rows.seen.shape
    # Few columns make a kernel matrix of low rank, on which the solver is slow.
    if width**2 < n_rows:
        held_out = rows.unseen.__getitem__
        return SharedKernel(rows.seen, held_out, {}, spread, rows.steps, {})
    if not sparse.issparse(rows.seen):  # products of rows far from 0 lose digits
        centre = rows.seen.mean(axis=0)
        rows = SetRows(rows.seen - centre, rows.unseen - centre, rows.steps)
    gram, held_out = _gram_of(Kernel("linear"), rows)
    return SharedKernel(gram, held_out, _PRECOMPUTED, spread, rows.steps, {})


def _rbf_on(rows: SetRows, gamma: float, plan: Plan) -> SharedKernel:
    if plan.needs_landmarks(values_per_row(rows.seen)):
        rows = plan.embed(rows_as_sets(rows.seen), gamma, after=rows)
        return _linear_on(rows, _spread(rows.seen, 1.0))
    gram, held_out = _gram_of(Kernel("rbf", gamma), rows)
    variance, final = _rbf_spread(gram), {"kernel": "rbf", "gamma": gamma}
    return SharedKernel(gram, held_out, _PRECOMPUTED, variance, rows.steps, final)


def _rbf_spread(gram: Any) -> float:
    variance = float(1 - gram.mean())
    return variance if variance > _NO_SPREAD else 1.0


def kernels_on_points(
    candidates: list[Candidate], sets: Sets
) -> Iterator[tuple[SharedKernel, list[Candidate]]]:
    gamma = (candidates[0].relative_gamma or 1.0) / (total_variance(sets.points) or 1.0)
    groups = np.arange(sets.n_sets).repeat(np.diff(sets.pointers))
    some = sets.points[:: 1 + (len(groups) - 1) // MOST_POINTS_SHARED]
    gram = kernel_matrix(Kernel("rbf", gamma), some)
    variance = _rbf_spread(gram)
    for pooling, path in groupby(candidates, lambda one: one.pooling or 0.0):
        final = {"kernel": "rbf", "gamma": gamma, "pooling": pooling}
        table, params = sets.points, final
        if len(groups) <= MOST_POINTS_SHARED:
            table, params = _pooled(gram, sets, groups, pooling), _PRECOMPUTED
        kernel = SharedKernel(
            table, table.__getitem__, params, variance, [], final, groups
        )
        yield kernel, list(path)


def _pooled(gram: Any, sets: Sets, groups: Indices, pooling: float) -> Any:
    """Move the points' images; the worst-point model on them is the pooled one."""
    if pooling == 0:
        return gram
    gram = gram.copy()
    for side in (gram, gram.T):
        means = pooling * set_means(replace(sets, points=side))
        for batch in chunks(len(side), len(side)):
            side[batch] *= 1 - pooling
            side[batch] += means[groups[batch]]
    return gram


def assemble(scaling: Scaling, embeddings: list[Any], svm: SetSVC | SetSVR) -> Pipeline:
    steps = zip(("embed", "embed_again"), embeddings, strict=False)
    last = "svc" if isinstance(svm, SetSVC) else "svr"
    return Pipeline([*scaling.steps(), *steps, (last, svm)])
