"""What any fitted set SVM answers, from its fitted attributes alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from inspect import signature
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, take_rows, values_per_row
from ..._common.dask_input import collected_together, is_partitioned
from ..._set_data._forms import pointers_for
from ..._set_data._passes import answer_by_pass, answers_in_passes
from ..._set_data._sets import Sets, read_new_sets
from .._kernels import refuse_sparse_gram
from .._objects import compare_objects, read_objects
from .._solver import Kernel
from ._aggregation import check_scores, score_sets
from ._expansions import kernel_sums, pair_scores
from ._linear import linear_scores

# Scoring by support vectors takes more passes, so it must spare most multiplications.
_EXPANSION_MARGIN = 3
# Far from the origin their sum cancels; this much of the margin, 1, may be lost.
_EXPANSION_ERROR = 1e-10


class SetPredictor(BaseEstimator, ABC):
    """The scores of points and sets under each model."""

    support_: Indices
    support_vectors_: Any
    n_support_: Indices
    dual_coef_: Floats
    intercept_: Floats
    _coef: Floats | None
    _kernel_fields: dict[str, Any]  # not a Kernel: pickles hold no internal objects
    _one_vs_one: bool  # False for two classes, and for regression
    # Models that version 0.1 saved lack the following, and read these values.
    _coef_columns: Indices | None = None  # those of `_coef`, while it lacks some
    _objects: Any = None  # the training samples, if only the kernel can read them
    _pooling: float = 0.0
    _expands_linear: bool = False  # whether to score without `_coef`
    _reversed_model: int | None = None  # takes a set's lowest score, not its highest

    @abstractmethod
    def _aggregation(self) -> str:
        """Name the rule that turns the scores of a set's points into the set's."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that were added since it was saved their defaults."""
        parameters = signature(type(self)).parameters.values()
        defaults = {
            one.name: one.default for one in parameters if one.default is not one.empty
        }
        super().__setstate__(defaults | state)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out again the columns of zeros that reading `coef_` has added."""
        state, columns = super().__getstate__(), self._coef_columns
        if columns is None or state["_coef"].shape[1] == len(columns):
            return state
        columns = np.union1d(columns, state["_coef"].any(axis=0).nonzero()[0])
        coef = np.asfortranarray(state["_coef"][:, columns])
        return state | {"_coef": coef, "_coef_columns": columns}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "dual_coef_")

    @property
    def coef_(self) -> Floats:
        """The weights of the features, one row per model; linear kernel only."""
        check_is_fitted(self)
        if self._coef is None:
            raise AttributeError("coef_ is only available with the linear kernel.")
        # The caller may write into the array, so from now on it gives the scores.
        self._expands_linear = False
        if self._coef.shape[1] < self.n_features_in_:
            coef = np.zeros((len(self._coef), self.n_features_in_), order="F")
            coef[:, self._coef_columns] = self._coef
            self._coef = coef
        return self._coef

    def point_scores(self, X: Any) -> Any:
        """Score each point, before the scores of a set are aggregated.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.

        Returns
        -------
        list of ndarray, or ndarray
            Arranged like `X`, with a score in place of each point: one array per set
            for a list. With more than two classes a last axis runs over the models, in
            the order and with the signs of ``intercept_``.
        """
        if self._answers_in_passes(X):
            return answer_by_pass(self, "point_scores", X)
        sets = self._read(X, None)
        parts = chunks(len(sets.rows), self._values_per_point(sets))
        batches = (self._score_rows(sets, rows) for rows in parts)
        scores = gather(batches, len(sets.rows))
        return sets.like_input(scores[:, 0] if scores.shape[1] == 1 else scores)

    def _answers_in_passes(self, X: Any, groups: Any = None) -> bool:
        may_be_sets = self._objects is None or is_partitioned(X)
        return may_be_sets and answers_in_passes(X, groups)

    def _read(self, X: Any, groups: Any) -> Sets:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        if self._objects is not None:
            return read_objects(*collected_together(X, groups))
        sets = read_new_sets(self, X, groups)
        if self._kernel_fields["name"] == "precomputed":
            refuse_sparse_gram(sets.points)
        return sets

    def _values_per_point(self, sets: Sets) -> float:
        """Estimate the memory that it takes to score one point."""
        objects = self._objects
        width = values_per_row(sets.points) if objects is None else len(objects)
        return max(width, 2 * len(self.intercept_))

    def _score_rows(self, sets: Sets, rows: slice | Indices) -> Floats:
        """Score some points under every model, with the signs of ``intercept_``."""
        kernel = Kernel(**self._kernel_fields)
        if self._objects is None:
            points = take_rows(sets.points, rows)
        else:
            points = compare_objects(kernel.name, sets.points, rows, self._objects)
            kernel = Kernel("precomputed")
        with np.errstate(over="ignore", invalid="ignore"):
            if self._coef is not None and not self._expands_linear:
                scores = linear_scores(points, self._coef, self._coef_columns)
            else:
                scores = self._expand(kernel, points)
            scores += self.intercept_
        return check_scores(scores)

    def _expand(self, kernel: Kernel, points: Any) -> Floats:
        precomputed = kernel.name == "precomputed"
        vectors = self.support_ if precomputed else self.support_vectors_
        if self._one_vs_one:
            runs = pointers_for(self.n_support_)
            return pair_scores(kernel, points, vectors, self.dual_coef_, runs)
        one_run = np.array([0, vectors.shape[0]])
        return kernel_sums(kernel, points, vectors, self.dual_coef_, one_run)[:, 0]

    def _expansion_beats_coef(self) -> bool:
        """Say whether the support vectors score as exactly as `coef_`, and faster.

        They can with many classes, since `coef_` has a row for each pair of them.
        """
        coef, vectors = self._coef, self.support_vectors_
        if coef is None or not isinstance(vectors, np.ndarray) or not len(vectors):
            return False
        if coef.size < _EXPANSION_MARGIN * (vectors.size + self.dual_coef_.size):
            return False
        probes = vectors[:: 1 + len(vectors) // 3]
        errors = self._expand(Kernel("linear"), probes) - probes @ coef.T
        return bool(np.abs(errors).max() < _EXPANSION_ERROR)

    def _set_scores(self, sets: Sets) -> Iterator[Floats]:
        """Yield the scores of batches of sets under every model."""
        how = self._aggregation()
        if self._one_vs_one:  # "max" speaks for the later class, as with two classes
            how = {"max": "min", "min": "max"}.get(how, how)
        batches = score_sets(
            lambda rows: self._turned(self._score_rows(sets, sets.rows_at(rows))),
            self._values_per_point(sets),
            sets.pointers,
            how,
            self._pooling,
        )
        return map(self._turned, batches)

    def _turned(self, scores: Floats) -> Floats:
        if self._reversed_model is not None:
            scores[:, self._reversed_model] *= -1
        return scores


def gather(batches: Iterator[NDArray[Any]], count: int) -> NDArray[Any]:
    """Join batches of ``count`` rows in all, without holding them twice."""
    first = next(batches)
    if len(first) == count:
        return first
    result = np.empty((count, *first.shape[1:]), first.dtype)
    done = 0
    for batch in chain([first], batches):
        result[done : done + len(batch)] = batch
        done += len(batch)
    return result
