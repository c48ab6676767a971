"""A fitted model's answers, found partition by partition."""

import sys
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._common.blas import one_blas_thread
from .._common.dask_input import collected_together, is_partitioned
from .._common.feature_names import match_features
from .._common.hashing import COARSE_BITS, sample_hashes
from ._passes import EMPTY, Part, Partitions


def answer_by_partition(estimator: Any, method: str, X: Any) -> Any:
    """Call the method on each partition, and join its arrays or lists."""
    answer = getattr(for_workers(estimator, X), method)
    answers = Partitions(X).each(partial(_answer_to, answer))
    if not answers:
        raise ValueError(EMPTY)
    if isinstance(answers[0], list):
        return [item for answer in answers for item in answer]
    return np.concatenate(answers)


def answers_beside(
    estimator: Any, answer: Callable[..., Any], width: int, X: Any, *by_row: Any
) -> list[Any]:
    """Return ``answer(estimator, X)`` and the other arrays, from the same compute.

    The answer has ``width`` columns. Dask finds it by partition.
    """
    if not is_partitioned(X):
        X, *others = collected_together(X, *by_row)
        return [answer(estimator, X), *others]
    has_others = any(one is not None for one in by_row)
    task = partial(_marked, partial(answer, for_workers(estimator, X)), has_others)
    with one_blas_thread():
        marked, *others = collected_together(
            Partitions(X).lazy_rows(task, width + 1), *by_row
        )
    if not len(marked):
        raise ValueError(EMPTY)
    return [np.ascontiguousarray(marked[:, :-1]), *others]


def _marked(answer: Callable[[Any], Any], is_needed: bool, part: Part) -> Any:
    """Add a column that tells rows apart: equal answers would hide a new order."""
    answers = answer(part.X)
    marks = np.zeros(len(answers))
    if is_needed and hasattr(part.X, "shape"):
        marks += sample_hashes(part.X, COARSE_BITS) % 2**COARSE_BITS
    return np.column_stack([answers, marks])


def for_workers(estimator: Any, X: Any) -> Any:
    """Check a table's columns here, once; return a copy that will not warn again."""
    check_is_fitted(estimator)
    estimator = copy(estimator)
    if hasattr(X, "columns"):
        header = sys.modules["pandas"].DataFrame(columns=X.columns)
        match_features(estimator, header, reset=False)
        match_features(estimator, header)
    elif getattr(X, "ndim", 1) > 1 and X.dtype != object and X.shape[-1] > 0:
        header = np.empty((1, X.shape[-1]))
        if hasattr(estimator, "n_features_in_"):
            match_features(estimator, header, reset=False)
            match_features(estimator, header)
    return estimator


def _answer_to(answer: Callable[[Any], Any], part: Part) -> Any:
    return answer(part.X)
