"""Which sets the search uses, and how it splits them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._common.arrays import Indices
from ..._common.parameters import check_integer
from ..._set_data._sets import Sets

Split = tuple[Indices, Indices]

# The search's kernel matrices then take 130 MB each, and its cost stops growing.
MOST_SETS_SEARCHED = 4000
# Places in that sample which the classes share equally, so that rare ones are seen.
_RESERVED_PLACES = 1000
# On few sets the choice depends on the luck of the split, and a repeat costs little.
_FEW_SETS, _MANY_SETS = 300, 1500


def takes_groups(cv: Any) -> bool:
    """Say whether ``cv`` is a splitter that may ask for ``groups``."""
    if not hasattr(cv, "split") or isinstance(cv, str):
        return False
    if not hasattr(cv, "get_metadata_routing"):
        return True
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def draw_sample(
    codes: Indices, rng: np.random.Generator, most: int | None = None
) -> tuple[Indices, NDArray[np.float64]]:
    """Return the sets to search on, and how many sets of its class each stands for."""
    members = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
    counts = np.array([len(one) for one in members])
    quotas, most = counts, most or MOST_SETS_SEARCHED
    if counts.sum() > most:
        places = _RESERVED_PLACES * most // MOST_SETS_SEARCHED
        reserved = np.minimum(counts, max(places // len(counts), 2))
        share = max(most - reserved.sum(), 0) / counts.sum()
        quotas = reserved + (share * (counts - reserved)).astype(np.intp)
    drawn = [rng.permutation(one)[:n] for one, n in zip(members, quotas, strict=True)]
    sample = np.sort(np.concatenate(drawn))
    return sample, (counts / quotas)[codes[sample]]


def split_sample(
    cv: Any,
    sets: Sets,
    labels: NDArray[Any],
    groups: Any,
    sample: Indices,
    rng: np.random.Generator,
) -> list[Split]:
    """Return training and held-out positions within ``sample``.

    The labels are positions of classes, or numbers if they are floats.
    """
    of_numbers = labels.dtype.kind == "f"
    codes = np.unique(labels[sample] * (not of_numbers), return_inverse=True)[1]
    if cv is None:
        n_folds = 3 if len(sample) > _MANY_SETS else 5
        repeats = range(2 if len(sample) <= _FEW_SETS else 1)
        splits = [split for _ in repeats for split in _deal(codes, n_folds, rng)]
    elif isinstance(cv, Integral):
        splits = _deal(codes, check_integer("cv", cv, at_least=2), rng)
    else:
        position = np.full(sets.n_sets, -1)
        position[sample] = np.arange(len(sample))
        splits = [
            (position[train][position[train] >= 0], position[test][position[test] >= 0])
            for train, test in _given_splits(cv, sets, labels, groups)
        ]
    splits = [
        (train, test)
        for train, test in splits
        if len(test) and len(np.unique(codes[train])) > (not of_numbers)
    ]
    if not splits and of_numbers:
        raise ValueError(
            "cv leaves no split with a set to train on and one to hold out; X has "
            f"{len(sample)} sample(s) of positive weight."
        )
    if not splits:
        raise ValueError(
            "cv leaves no split with two classes to train on and a set to hold out. "
            "At least one class needs two sets or more."
        )
    return splits


def _deal(codes: Indices, n_folds: int, rng: np.random.Generator) -> list[Split]:
    """Deal the sets out class by class. A class's only set is never held out."""
    order = rng.permutation(np.flatnonzero(np.bincount(codes)[codes] > 1))
    order = order[np.argsort(codes[order], kind="stable")]
    fold = np.full(len(codes), -1)
    fold[order] = np.arange(len(order)) % n_folds
    return [
        (np.flatnonzero(fold != k), np.flatnonzero(fold == k))
        for k in range(min(n_folds, len(order)))
    ]


def _given_splits(
    cv: Any, sets: Sets, labels: NDArray[Any], groups: Any
) -> Iterable[Split]:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(
            "cv must be None, a number of folds, a splitter, or pairs of training and "
            f"test indices; got {cv!r}."
        )
    if hasattr(cv, "split"):
        placeholder = np.zeros((sets.n_sets, 1))
        if not takes_groups(cv):
            cv = cv.split(placeholder, labels)
        elif sets.grouping is None:
            cv = _split_groups(cv, placeholder, labels, groups)
        else:
            cv = cv.split(placeholder, labels, np.arange(sets.n_sets))
    splits = [_checked_pair(pair, sets.n_samples) for pair in cv]
    if not splits:
        raise ValueError("cv holds no splits. A generator is used up by one fit.")
    # An index past the number of sets can only count the rows of a long table.
    if any(part.max(initial=0) >= sets.n_sets for pair in splits for part in pair):
        splits = [_rows_to_sets(sets, *pair) for pair in splits]
    for train, test in splits:
        if len(shared := np.intersect1d(train, test)):
            raise ValueError(
                f"cv puts set {shared[0]} on both sides of a split. All points of a "
                "set must be trained on, or held out, together."
            )
    return splits


def _split_groups(cv: Any, X: Any, y: Any, groups: Any) -> list[Any]:
    try:
        return list(cv.split(X, y, groups))
    except ValueError as error:
        if groups is not None or "groups" not in str(error):
            raise
        raise ValueError(
            f"cv={type(cv).__name__} needs groups, but fit was given none. Pass "
            "fit(X, y, groups=groups). In cross_val_score, groups= reaches only the "
            "outer splitter, so add params={'groups': groups}."
        ) from error


def _rows_to_sets(sets: Sets, train: Indices, test: Indices) -> Split:
    set_of_row = sets.per_sample(np.arange(sets.n_sets))
    return np.unique(set_of_row[train]), np.unique(set_of_row[test])


def _checked_pair(pair: Any, n_samples: int) -> Split:
    try:
        train, test = pair
        positions = np.arange(n_samples)
        return positions[_as_index(train)], positions[_as_index(test)]
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "cv must give pairs of training and test indices into the "
            f"{n_samples} samples of X: {error}."
        ) from error


def _as_index(part: Any) -> NDArray[Any]:
    index = np.asarray(part).reshape(len(part))
    return index if len(index) else index.astype(np.intp)
