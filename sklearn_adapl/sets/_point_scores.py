"""What each point says under a model that scores a set by its embedding.

A point's score is its set's, plus the slope of that score along the way from the set's
row to the point's own. The scores of a set's points therefore average to the set's.
"""

from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.batches import chunks
from .._common.sparse import densified
from .._set_data._sets import Sets, rows_as_sets
from ..engine._interrupt import poll
from ..svm import Kernel, SetSVC, kernel_values
from ._embedding import SetEmbedding

# The slope is averaged over these places, from the model's centre to the set's row. At
# the row alone it is nearly flat for a set whose class is clear, and tells little.
_PLACES = np.array([1, 3, 5, 7]) / 8


def embedded_point_scores(
    sets: Sets, embeddings: list[SetEmbedding], model: Any
) -> Floats:
    """Return a row for each point, and a column for each class or for the one score."""
    first = embeddings[0]
    sets = sets.select(np.ones(sets.n_sets, bool))
    rows = final_rows = first._embed(sets)
    for later in embeddings[1:]:
        final_rows = later._embed(rows_as_sets(final_rows))
    combination, dual_weights = by_class(model), _dual_weights(model)
    scores = model.point_scores(final_rows).reshape(sets.n_sets, -1) @ combination.T
    if sets.n_sets == len(sets.rows):
        return scores
    slopes_at = _Slopes(model, combination, dual_weights, embeddings[1:])
    result = scores.repeat(np.diff(sets.pointers), axis=0)
    for i in range(sets.n_sets):
        poll()
        own = slice(*sets.pointers[i : i + 2])
        points, slopes = sets.points[own], slopes_at(densified(rows[[i]])[0])
        if first.normalization_ is None:
            changes = np.asarray(points @ slopes.T)
        else:
            kernel = Kernel(first._kernel, first.gamma_)
            weights = first.normalization_ @ slopes.T
            changes = np.concatenate(
                [
                    kernel_values(kernel, points[part], first.components_) @ weights
                    for part in chunks(points.shape[0], len(weights))
                ]
            )
        changes -= changes.mean(axis=0)
        result[own] += changes * (1 if first.aggregation == "mean" else len(changes))
    return result


def by_class(model: Any) -> Floats:
    """Return what turns the scores of its models into a mean for each class."""
    n_models, n_classes = len(model.intercept_), len(getattr(model, "classes_", ()))
    if n_models == 1 or not isinstance(model, SetSVC):
        return np.eye(n_models)
    first, second = np.triu_indices(n_classes, 1)
    return (np.eye(n_classes)[:, first] - np.eye(n_classes)[:, second]) / (
        n_classes - 1
    )


def _dual_weights(model: Any) -> Floats:
    """Return the support vectors' weights in the scores that `by_class` gives."""
    if len(model.intercept_) == 1:
        return model.dual_coef_
    sizes = np.abs(model.dual_coef_) / len(model.dual_coef_)
    own = np.arange(len(model.classes_)).repeat(model.n_support_)
    rivals, columns = np.indices(sizes.shape)
    weights = np.zeros((len(model.classes_), len(own)))
    weights[rivals + (rivals >= own), columns] = -sizes
    weights[own, columns[0]] = sizes.sum(axis=0)
    return weights


class _Slopes:
    """The gradients of the scores by a set's row; they are linear or sums of RBFs."""

    def __init__(
        self, model: Any, combination: Floats, weights: Any, later: list[SetEmbedding]
    ) -> None:
        self._constant = None
        if model.kernel == "rbf":
            self._kernel = Kernel("rbf", model.gamma)
            self._vectors, self._weights = model.support_vectors_, weights
        elif later:
            self._kernel = Kernel("rbf", later[0].gamma_)
            self._vectors = later[0].components_
            self._weights = combination @ model.coef_ @ later[0].normalization_
        else:
            self._constant = combination @ model.coef_
            return
        count = max(self._vectors.shape[0], 1)
        self._centre = np.ones(self._vectors.shape[0]) @ self._vectors / count

    def __call__(self, row: Floats) -> Floats:
        if self._constant is not None:
            return self._constant
        places = self._centre + _PLACES[:, None] * (row - self._centre)
        values = kernel_values(self._kernel, places, self._vectors)
        towards = (self._weights * values.sum(axis=0)) @ self._vectors
        towards -= self._weights @ values.T @ places
        return 2 * self._kernel.gamma / len(places) * towards
