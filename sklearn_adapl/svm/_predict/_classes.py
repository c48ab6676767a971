"""From the scores of sets to their classes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from ..._common.arrays import Floats, Indices, check_sample_weight
from ..._common.batches import chunks
from ..._common.dask_input import collected_together, is_partitioned
from ..._partitions._answers import answers_beside
from ..._set_data._long_tables import as_column
from ..._set_data._passes import answer_by_pass, needs_passes
from .._multiclass import final_pairs
from ._aggregation import highest_entries
from ._predictor import SetPredictor, gather
from ._score_loops import count_votes


class SetClassifierMixin(ClassifierMixin):
    """The accuracy of a classifier whose `predict` takes `groups`."""

    classes_: NDArray[Any]

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """Return the accuracy of `predict`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.
        y : array-like of shape (n_samples,)
            The true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each label.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. A set counts once for each of its rows.

        Returns
        -------
        float
            The weighted share of correct labels.
        """
        if is_partitioned(X) and groups is None:
            codes, y, sample_weight = answers_beside(
                self, _predicted_codes, 1, X, y, sample_weight
            )
            predicted = np.asarray(self.classes_)[codes[:, 0].astype(np.intp)]
        else:
            X, y, sample_weight, groups = collected_together(
                X, y, sample_weight, groups
            )
            predicted = self.predict(X, groups)
        labels = as_column(y, "y", len(predicted), "sample")
        weights = check_sample_weight(sample_weight, len(predicted))
        if set(labels.tolist()) <= set(self.classes_.tolist()):
            # Known labels need none of scikit-learn's checks, which outlast predict.
            return float(np.average(labels == predicted, weights=weights))
        return float(accuracy_score(labels, predicted, sample_weight=weights))


def _predicted_codes(model: Any, X: Any) -> Floats:
    return np.searchsorted(model.classes_, model.predict(X)).astype(float)[:, None]


class ClassPredictor(SetClassifierMixin, SetPredictor):
    def _answers_by_pair(self) -> bool:
        """Say whether `decision_function` has a column for each pair of classes."""
        return False

    def _breaks_ties(self) -> bool:
        return True

    def decision_function(self, X: Any, groups: Any = None) -> Floats:
        """Score each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, positive for ``classes_[1]``. With more, highest for the
            predicted class. One-vs-one gives votes plus a tie-break, as in ``SVC``;
            or, with ``decision_function_shape="ovo"``, one column per pair of classes,
            positive for the first of the two.
        """
        if self._answers_in_passes(X, groups):
            return answer_by_pass(self, "decision_function", X)
        sets = self._read(X, groups)
        batches = self._set_scores(sets)
        if not self._answers_by_pair() and self._one_vs_one:
            batches = (count_votes(scores, len(self.classes_)) for scores in batches)
        decisions = gather(batches, sets.n_sets)
        return sets.per_sample(
            decisions[:, 0] if len(self.classes_) == 2 else decisions
        )

    def predict(self, X: Any, groups: Any = None) -> NDArray[Any]:
        """Classify each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            One label per set, or per row of a 2-D `X`.
        """
        if self._answers_in_passes(X, groups):
            return answer_by_pass(self, "predict", X)
        sets = self._read(X, groups)
        winners = (
            scores[:, 0] > 0 if len(self.classes_) == 2 else scores.argmax(axis=1)
            for scores in map(self._class_scores, self._set_scores(sets))
        )
        codes = gather(winners, sets.n_sets).astype(np.intp, copy=False)
        return np.asarray(self.classes_)[sets.per_sample(codes)]

    def deciding_points(self, X: Any, groups: Any = None) -> Indices:
        """Find the point that decided each set's class.

        If a set's score is the highest or the lowest score of its points, that point
        decided. With the midrange, the mean or full pooling, it is the point that
        speaks most strongly for the predicted class. With more than two classes, the
        scores are those of the winner's model (one-vs-rest), or of the model between
        winner and runner-up.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            The point's row within its set, or within `X` if that is 2-D.
        """
        if self._answers_in_passes(X, groups) and needs_passes(X):
            return answer_by_pass(self, "deciding_points", X)
        sets = self._read(X, groups)
        decisions = gather(map(self._class_scores, self._set_scores(sets)), sets.n_sets)
        if len(self.classes_) == 2:
            models, upwards = np.zeros(sets.n_sets, np.intp), decisions[:, 0] > 0
        elif self._one_vs_one:
            models, upwards = final_pairs(decisions)
        else:
            models, upwards = decisions.argmax(axis=1), np.ones(sets.n_sets, bool)
        if self._aggregation() in ("max", "min") and self._pooling < 1:
            upwards = (models != self._reversed_model) & (self._aggregation() == "max")
        sizes = np.diff(sets.pointers)
        models = models.repeat(sizes)
        # A pair's scores rise towards its first class.
        strengths = np.where(upwards != self._one_vs_one, 1.0, -1.0).repeat(sizes)
        for part in chunks(len(models), self._values_per_point(sets)):
            scores = self._score_rows(sets, sets.rows_at(part))
            strengths[part] *= scores[np.arange(len(scores)), models[part]]
        entries = highest_entries(strengths, sets.pointers)
        if sets.form == "table":
            return sets.per_sample(sets.rows[entries])
        return entries - sets.pointers[:-1]

    def _class_scores(self, scores: Floats) -> Floats:
        """Turn the scores of the models into those by which a class is chosen."""
        if not self._one_vs_one:
            return scores
        votes = count_votes(scores, len(self.classes_))
        return votes if self._breaks_ties() else votes.round()

    def _class_scores_of(self, decisions: Floats) -> Floats:
        """Do the same for what `decision_function` returned."""
        if self._answers_by_pair():
            return self._class_scores(decisions)
        keep = self._breaks_ties() or not self._one_vs_one
        return decisions if keep else decisions.round()
