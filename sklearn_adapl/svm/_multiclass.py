"""How classes map to two-class problems, in the order and with the signs of SVC."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._binary import Model
from ._forms import Indices, pointers_for

Floats = NDArray[np.float64]


class Contest(NamedTuple):
    """The classes on either side of a model; None stands for all the others."""

    positive: int
    negative: int | None

    def describe(self, classes: NDArray[Any]) -> str:
        other = "rest" if self.negative is None else repr(classes.item(self.negative))
        return f"{classes.item(self.positive)!r} vs {other}"


def list_contests(n_classes: int, one_vs_one: bool) -> list[Contest]:
    if n_classes == 2:
        return [Contest(1, 0)]
    if one_vs_one:
        return [Contest(*pair) for pair in combinations(range(n_classes), 2)]
    return [Contest(positive, None) for positive in range(n_classes)]


def merge_support(
    models: Sequence[Model], point_codes: Indices, n_classes: int, one_vs_one: bool
) -> tuple[Indices, Indices, Floats]:
    """Return ``support_``, sorted by class, ``n_support_`` and ``dual_coef_``."""
    used = np.zeros(len(point_codes), dtype=bool)
    for model in models:
        used[model.support] = True
    support = np.flatnonzero(used)
    support = support[np.argsort(point_codes[support], kind="stable")]
    column_of = np.empty(len(point_codes), dtype=np.intp)
    column_of[support] = np.arange(len(support))

    dual_coef = np.zeros((n_classes - 1 if one_vs_one else len(models), len(support)))
    contests = list_contests(n_classes, one_vs_one)
    for index, (model, contest) in enumerate(zip(models, contests, strict=True)):
        row: Any = index
        first, second = contest
        if one_vs_one and second is not None:
            # A vector has one row for each class but its own.
            row = np.where(point_codes[model.support] == first, second - 1, first)
        dual_coef[row, column_of[model.support]] = model.dual_coef
    return support, np.bincount(point_codes[support], minlength=n_classes), dual_coef


def unpack_pairs(dual_coef: Floats, n_support: Indices) -> Floats:
    """Spread a one-vs-one ``dual_coef_`` out to one row per model."""
    starts = pointers_for(n_support)
    pairs = list(combinations(range(len(n_support)), 2))
    unpacked = np.zeros((len(pairs), dual_coef.shape[1]))
    for row, (first, second) in zip(unpacked, pairs, strict=True):
        for own, packed_row in ((first, second - 1), (second, first)):
            columns = slice(starts[own], starts[own + 1])
            row[columns] = dual_coef[packed_row, columns]
    return unpacked


def count_votes(scores: Floats, n_classes: int) -> Floats:
    """Turn pair scores, positive for the later class, into SVC's class scores."""
    votes = np.zeros((len(scores), n_classes))
    confidence = np.zeros_like(votes)
    pairs = combinations(range(n_classes), 2)
    for score, (first, second) in zip(scores.T, pairs, strict=True):
        votes[:, first] += score <= 0
        votes[:, second] += score > 0
        confidence[:, first] -= score
        confidence[:, second] += score
    # Less than a third of a vote either way: it breaks ties and changes nothing else.
    return votes + confidence / (3 * (np.abs(confidence) + 1))


def final_pairs(votes: Floats) -> tuple[Indices, NDArray[np.bool_]]:
    """Return the model between winner and runner-up, and whether the later one won."""
    n_classes = votes.shape[1]
    winner, runner_up = np.argsort(-votes, axis=1, kind="stable")[:, :2].T
    model_of = np.zeros((n_classes, n_classes), dtype=np.intp)
    pairs = np.triu_indices(n_classes, 1)
    model_of[pairs] = np.arange(len(pairs[0]))
    return (model_of + model_of.T)[winner, runner_up], winner > runner_up
