"""Held-out scores from the user's scorer, also on rows that lack a class."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.metadata_routing import get_routing_for_object

# These average over the classes, so they have no value for one without weight.
_BY_CLASS = re.compile("roc_auc|average_precision")
# These count hits among the positives, or compare the classes.
_OF_HITS = re.compile(
    "f1_|fbeta|precision_|recall|jaccard|matthews|kappa|likelihood_rat"
)


def asks_for(scorer: Any, name: str) -> bool:
    """Say whether it has a parameter of this name, or requests it through routing."""
    return name in inspect.signature(scorer).parameters or bool(
        get_routing_for_object(scorer).consumes("score", [name])
    )


class Scoring(NamedTuple):
    """``scorer(estimator, X, truth, **metadata)`` and its arguments, by row."""

    scorer: Callable[..., float]
    truth: NDArray[Any]
    metadata: dict[str, Any]
    offset: NDArray[np.float64] | None = None  # that the scorer cannot pass on

    def on_rows(self, rows: NDArray[np.intp]) -> "Scoring":
        metadata = {
            key: np.asanyarray(value)[rows]
            if np.shape(value)[:1] == self.truth.shape[:1]
            else value
            for key, value in self.metadata.items()
        }
        offset = None if self.offset is None else self.offset[rows]
        return Scoring(self.scorer, self.truth[rows], metadata, offset)

    def has_weight(self, rows: NDArray[np.intp]) -> bool:
        return bool(np.any(self.on_rows(rows).metadata.get("sample_weight", 1)))

    def score(self, estimator: Any, X: Any) -> float:
        """Return NaN if the rows' classes are why there is no score."""
        if self.offset is not None:
            model, X = _with_offset_as_columns(estimator, X, self.offset)
            return self._replace(offset=None).score(model, X)
        classes = getattr(estimator, "classes_", None)
        if classes is None or np.array_equal(np.unique(self.truth), classes):
            return self._as_given(estimator, X)
        if self._has_nothing_to_hit(estimator, X):
            return np.nan
        # Many metrics learn the classes from the truth, and then refuse the scores.
        ways = [self._as_given, self._with_every_class, self._among_present_classes]
        for way in ways[-1:] if _BY_CLASS.search(repr(self.scorer)) else ways:
            with suppress(ValueError):
                return way(estimator, X)
        # A scorer that refuses even a row of each class has another reason: raise it.
        rows = np.full(len(classes), np.argmax(self.metadata.get("sample_weight", 1)))
        self.on_rows(rows)._replace(truth=classes)._as_given(estimator, X[rows])
        return np.nan

    def _as_given(self, estimator: Any, X: Any) -> float:
        return self.scorer(estimator, X, self.truth, **self.metadata)

    def _has_nothing_to_hit(self, estimator: Any, X: Any) -> bool:
        """Say whether the rows have one class, and even a perfect model scores 0."""
        is_present = np.isin(estimator.classes_, self.truth)
        if np.count_nonzero(is_present) != 1 or not _OF_HITS.search(repr(self.scorer)):
            return False
        perfect, scores = copy(estimator), 2.0 * is_present - 1
        perfect.coef_, perfect.intercept_ = (
            0 * estimator.coef_,
            scores[-len(estimator.coef_) :],
        )
        with suppress(ValueError):
            return not self._as_given(perfect, X) > 0
        return False

    def _with_every_class(self, estimator: Any, X: Any) -> float:
        """Add a row of weight 0 for each class, which changes no mean over rows."""
        classes = estimator.classes_
        known = np.flatnonzero(np.isin(self.truth, classes))
        rows = np.append(known, np.zeros(len(classes), np.intp))
        scorer, truth, metadata, _ = self.on_rows(rows)
        truth[len(known) :] = classes
        is_real = np.arange(len(rows)) < len(known)
        metadata["sample_weight"] = 1.0 * is_real * metadata.get("sample_weight", 1)
        try:
            return scorer(estimator, X[rows], truth, **metadata)
        except TypeError as error:
            raise ValueError("The scorer takes no weights.") from error

    def _among_present_classes(self, estimator: Any, X: Any) -> float:
        """Score the model's choice among the classes that the rows have."""
        present = np.isin(estimator.classes_, self.truth)
        if np.count_nonzero(present) < 2:
            return np.nan
        narrowed = copy(estimator)
        narrowed.classes_ = estimator.classes_[present]
        if not present.all():
            coef, intercept = estimator.coef_[present], estimator.intercept_[present]
            if len(coef) == 2:
                coef, intercept = np.diff(coef, axis=0), np.diff(intercept)
            narrowed.coef_, narrowed.intercept_ = coef, intercept
        rows = np.flatnonzero(np.isin(self.truth, narrowed.classes_))
        return self.on_rows(rows)._as_given(narrowed, X[rows])


def _with_offset_as_columns(
    estimator: Any, X: Any, offset: NDArray[np.float64]
) -> tuple[Any, Any]:
    """Append the offset to X, and give it the coefficient 1 in a copy of the model."""
    model, width = copy(estimator), offset.shape[1]
    ones = np.eye(width) if model.coef_.ndim == 2 else np.ones(1)
    model.coef_, model._has_offset = np.hstack([model.coef_, ones]), False
    model.n_features_in_ += width
    if sparse.issparse(X):
        return model, sparse.hstack([X, sparse.csc_array(offset)], format="csc")
    return model, np.hstack([X, offset])
