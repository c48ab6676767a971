"""Kernel values, and weighted sums of them, a tile at a time in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, take_rows, values_per_row
from ..._common.sparse import densified
from .._solver import Kernel
from .._solver.spaces._kernels import checked_values
from .._solver.spaces._rectangles import Rectangles, dense_in_place, sparse_in_place
from ._linear import drop_unused_columns
from ._score_loops import add_run_sums, join_pairs, score_pairs, take_columns

# A tile should stay in the processor's cache between its passes.
_TILE_VALUES = 2**16
_TILE_WIDTH = 512
# Calling user code costs much for each tile.
_CALLED_TILE_VALUES = 2**20
_CALLED_TILE_WIDTH = 2048
# For so few points, packing the other side costs more than it saves.
_FEW_POINTS = 3
# Stacking sparse matrices takes as long as meeting this many stored values.
_SPARSE_STACKING_COST = 100_000
# From this share of stored values on, dense loops are the faster.
_DENSE_ENOUGH = 0.2
# Up to so many support vectors in a class, our own loop beats a call of BLAS for each.
_SHORT_RUN = 16

Tile = tuple[int, int, Floats]  # the first row, the first column and the values


def kernel_values(kernel: Kernel, points: Any, vectors: Any) -> Floats:
    """Return ``K(points, vectors)``.

    For a precomputed kernel, ``vectors`` are numbers of columns of ``points``.
    """
    result = np.empty((points.shape[0], vectors.shape[0]))
    for top, first, values in _tiles(kernel, points, vectors):
        result[top : top + len(values), first : first + values.shape[1]] = values
    return result


def kernel_sums(
    kernel: Kernel, points: Any, vectors: Any, weights: Floats, pointers: Indices
) -> Floats:
    """Return ``K(points, vectors[run]) @ weights[:, run].T`` for each run of vectors.

    The runs lie between ``pointers``, and make the middle axis of the result.
    """
    weights = _checked_weights(weights, vectors, pointers)
    pointers = pointers.astype(np.intp, copy=False)
    sums = np.zeros((points.shape[0], len(pointers) - 1, len(weights)))
    for top, first, values in _tiles(kernel, points, vectors):
        add_run_sums(values, first, weights, pointers, sums[top : top + len(values)])
    return sums


def pair_scores(
    kernel: Kernel, points: Any, vectors: Any, dual_coef: Floats, pointers: Indices
) -> Floats:
    """Return the one-vs-one scores less intercepts; ``pointers`` bound the classes."""
    n_classes = len(pointers) - 1
    if len(dual_coef) != n_classes - 1:
        raise ValueError("The model was altered: dual_coef_ does not fit n_support_.")
    # The second limit keeps all the kernel values as small as the scores.
    most_vectors = n_classes * min(_SHORT_RUN, 2 * n_classes)
    if points.shape[0] > _FEW_POINTS and 0 < vectors.shape[0] <= most_vectors:
        weights = _checked_weights(dual_coef, vectors, pointers)
        return score_pairs(kernel_values(kernel, points, vectors), weights, pointers)
    return join_pairs(kernel_sums(kernel, points, vectors, dual_coef, pointers))


def _checked_weights(weights: Floats, vectors: Any, pointers: Indices) -> Floats:
    counted = pointers[-1] if (pointers[1:] >= pointers[:-1]).all() else None
    if not weights.shape[1] == vectors.shape[0] == counted:
        raise ValueError(
            "The model was altered: dual_coef_, n_support_ and the support vectors "
            "differ in number."
        )
    return np.ascontiguousarray(weights, dtype=np.float64)


def _tiles(kernel: Kernel, points: Any, vectors: Any) -> Iterator[Tile]:
    """Yield the kernel's values. A tile is valid only until the next one."""
    if not vectors.shape[0]:
        return
    if kernel.name == "precomputed":
        vectors = np.ascontiguousarray(vectors, dtype=np.intp)
        for rows in chunks(len(points), len(vectors), _TILE_VALUES):
            table = np.ascontiguousarray(points[rows])
            yield rows.start, 0, take_columns(table, vectors)
    elif callable(kernel.name):
        yield from _called_tiles(kernel.name, points, vectors)
    elif points.shape[1] != vectors.shape[1]:
        raise ValueError("The model was altered: support_vectors_ has another width.")
    elif _are_few(points, vectors):
        yield 0, 0, _compare_in_place(kernel, points, vectors)
    else:
        yield from _packed_tiles(kernel, points, vectors)


def _called_tiles(function: Any, points: Any, vectors: Any) -> Iterator[Tile]:
    for columns in chunks(vectors.shape[0], 1, _CALLED_TILE_WIDTH):
        right = take_rows(vectors, columns)
        for rows in chunks(points.shape[0], right.shape[0], _CALLED_TILE_VALUES):
            left = take_rows(points, rows)
            shape = left.shape[0], right.shape[0]
            values = checked_values(function(left, right), shape)
            yield rows.start, columns.start, np.ascontiguousarray(values, np.float64)


def _are_few(points: Any, vectors: Any) -> bool:
    if points.shape[0] <= _FEW_POINTS or isinstance(vectors, np.ndarray):
        return points.shape[0] <= _FEW_POINTS
    meetings = points.shape[0] * vectors.size + vectors.shape[0] * points.size
    return meetings < _SPARSE_STACKING_COST


def _compare_in_place(kernel: Kernel, points: Any, vectors: Any) -> Floats:
    if isinstance(vectors, np.ndarray):
        left = np.ascontiguousarray(densified(points), dtype=np.float64)
        return dense_in_place(kernel, left, np.ascontiguousarray(vectors))
    points = points if sparse.issparse(points) else sparse.csr_array(points)
    return sparse_in_place(
        kernel,
        points.data.astype(np.float64),
        points.indices.astype(np.int64),
        points.indptr.astype(np.int64),
        vectors.data,
        vectors.indices,
        vectors.indptr,
    )


def _packed_tiles(kernel: Kernel, points: Any, vectors: Any) -> Iterator[Tile]:
    dense = values_per_row(vectors) >= _DENSE_ENOUGH * vectors.shape[1]
    memory = np.empty(min(_TILE_VALUES, points.shape[0] * vectors.shape[0]))
    width = points.shape[1]
    for rows in chunks(points.shape[0], width if dense else values_per_row(points)):
        left, height = take_rows(points, rows), rows.stop - rows.start
        for part in chunks(
            vectors.shape[0], width if dense else values_per_row(vectors)
        ):
            rectangles = Rectangles(
                kernel, _stack(left, take_rows(vectors, part), dense)
            )
            for columns in chunks(part.stop - part.start, 1, _TILE_WIDTH):
                count = columns.stop - columns.start
                rectangles.set_columns(height + columns.start, count)
                for strip in chunks(height, count, _TILE_VALUES):
                    values = memory[: (strip.stop - strip.start) * count].reshape(
                        -1, count
                    )
                    rectangles.fill(strip.start, values)
                    yield rows.start + strip.start, part.start + columns.start, values


def _stack(upper: Any, lower: Any, dense: bool) -> Any:
    if dense:
        out = np.empty((upper.shape[0] + lower.shape[0], upper.shape[1]))
        return np.concatenate([densified(upper), densified(lower)], out=out)
    both = sparse.vstack([sparse.csr_array(upper), sparse.csr_array(lower)], "csr")
    return drop_unused_columns(both)[0]
