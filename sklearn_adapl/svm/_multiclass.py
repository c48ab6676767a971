"""How classes map to two-class problems, in the order and with the signs of SVC."""

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .._set_data._forms import pointers_for
from ._solver._subproblems import REST, Problem, Weights


def list_subproblems(n_classes: int, one_vs_one: bool) -> Indices:
    """Return the positive and the negative class of each model."""
    if n_classes == 2:
        return np.array([[1, 0]])
    classes = np.arange(n_classes)
    if one_vs_one:
        return np.array((classes[:, None] < classes).nonzero()).T.copy()
    return np.column_stack([classes, np.full(n_classes, REST)])


def pair_index(one: Indices, other: Indices, n_classes: int) -> Indices:
    """Return the one-vs-one model between two classes, given in either order."""
    first, second = np.minimum(one, other), np.maximum(one, other)
    return first * (2 * n_classes - first - 1) // 2 + second - first - 1


def pack_weights(
    weights: Weights, problem: Problem, n_classes: int, one_vs_one: bool
) -> tuple[Indices, Indices, Floats]:
    """Return ``support_``, sorted by class, ``n_support_`` and ``dual_coef_``."""
    point_codes = problem.point_codes()
    support = np.bincount(weights.rows).nonzero()[0]
    support = support[point_codes[support].argsort(kind="stable")]
    column_of = np.empty(len(point_codes), dtype=np.intp)
    column_of[support] = np.arange(len(support))

    row, n_rows = weights.models, len(problem.subproblems)
    if one_vs_one:  # a vector has one row for each class but its own
        first, second = problem.subproblems[:, 0][row], problem.subproblems[:, 1][row]
        row = np.where(point_codes[weights.rows] == first, second - 1, first)
        n_rows = n_classes - 1
    dual_coef = np.zeros((n_rows, len(support)))
    dual_coef[row, column_of[weights.rows]] = weights.values
    return support, np.bincount(point_codes[support], minlength=n_classes), dual_coef


def unpack_weights(
    support: Indices, n_support: Indices, dual_coef: Floats, one_vs_one: bool
) -> Weights:
    """Undo ``pack_weights``."""
    row, column = dual_coef.nonzero()
    models, n_models = row, len(dual_coef)
    if one_vs_one:
        n_classes = len(n_support)
        own = np.arange(n_classes).repeat(n_support)[column]
        models = pair_index(own, row + (row >= own), n_classes)
        n_models = n_classes * (n_classes - 1) // 2
    order = models.argsort(kind="stable")
    pointers = pointers_for(np.bincount(models, minlength=n_models))
    return Weights(dual_coef[row, column][order], support[column[order]], pointers)


def final_pairs(votes: Floats) -> tuple[Indices, NDArray[np.bool_]]:
    """Return the model between winner and runner-up, and whether the later one won."""
    winner, runner_up = np.argsort(-votes, axis=1, kind="stable")[:, :2].T
    return pair_index(winner, runner_up, votes.shape[1]), winner > runner_up
