"""Scores of the candidates' held-out answers, and the table that ranks them."""

import inspect
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import get_scorer, get_scorer_names

from ..._common.arrays import Floats, Indices
from ..._set_data._forms import pointers_for, split_rows
from ._candidates import SETTINGS
from ._margins import calibrate, probabilities, squared_errors
from ._sample import SearchSample
from ._trials import Trial


def check_scoring(scoring: Any) -> Any:
    if scoring is None or callable(scoring):
        return scoring
    if not isinstance(scoring, str) or scoring not in get_scorer_names():
        raise ValueError(
            "scoring must be None, a scorer, or a name in "
            f"sklearn.metrics.get_scorer_names(); got {scoring!r}."
        )
    return get_scorer(scoring)


@dataclass(frozen=True)
class Scores:
    mean: float
    by_split: Floats  # NaN where the trial has no answer
    loss: float  # by the default measure, which breaks ties
    standard_error: float  # of that
    accuracy: float


class Judge:
    """Scores trials by the user's scorer or, without one, by the Brier score."""

    def __init__(
        self, sample: SearchSample, classes: NDArray[Any], weights: Floats, scorer: Any
    ) -> None:
        self.classes = classes
        self._sample, self._scorer = sample, scorer
        self._held_out = sample.held_out
        self._codes = sample.y[self._held_out]
        self._weights = weights[self._held_out]  # without the class weights
        self._fit_weights = sample.weights[self._held_out]
        self._ends = pointers_for([len(test) for _, test in sample.splits])

    def calibrate(self, trial: Trial) -> tuple[float, Floats]:
        at = trial.answered
        n_sets = len(np.unique(self._held_out[at]))
        return calibrate(trial.margins, self._codes[at], self._fit_weights[at], n_sets)

    def score(self, trial: Trial, strict: bool = True) -> Scores:
        """Unless ``strict``, answers that are too few for the scorer get NaN."""
        at = trial.answered
        parts = split_rows(np.arange(len(at)), at.searchsorted(self._ends))
        codes, weights = self._codes[at], self._fit_weights[at]
        errors = squared_errors(trial.margins, codes, weights)
        losses = _by_split(errors, weights, parts)
        loss, error = float(np.nanmean(losses)), errors.std() / np.sqrt(len(errors))
        hits = _by_split(trial.predicted == codes, self._weights[at], parts)
        accuracy = float(np.nanmean(hits))
        if self._scorer is None:
            return Scores(-loss, -losses, loss, error, accuracy)
        answers, by_split = _RecordedModel(self, trial), np.full(len(parts), np.nan)
        tried = [number for number, part in enumerate(parts) if len(part)]
        with warnings.catch_warnings():
            # Metrics remark on every class that a fold lacks or a poor candidate omits.
            warnings.filterwarnings("ignore", module=r"sklearn\.metrics")
            by_split[tried] = [self._try_scorer(answers, parts[i]) for i in tried]
            mean, n_classes = by_split[tried].mean(), len(np.unique(codes))
            # Without a class, measures such as F1 are 0 even for the right answers.
            lacking = any(len(np.unique(codes[parts[i]])) < n_classes for i in tried)
            if lacking or np.isnan(mean):
                score_all = self._score_all if strict else self._try_scorer
                mean = score_all(answers, np.arange(len(at)))
        return Scores(mean, by_split, loss, error, accuracy)

    def _try_scorer(self, answers: "_RecordedModel", part: Indices) -> float:
        try:
            return self._call_scorer(answers, part)
        except ValueError:
            if len(np.unique(self._codes[answers.trial.answered[part]])) == len(
                self.classes
            ):
                raise
            return np.nan

    def _score_all(self, answers: "_RecordedModel", part: Indices) -> float:
        try:
            return self._call_scorer(answers, part)
        except ValueError as error:
            absent = np.delete(
                self.classes, self._codes[answers.trial.answered]
            ).tolist()
            if not absent:
                raise
            raise ValueError(
                f"scoring failed, and no set of the class {absent[0]!r} was held out; "
                "a class's only set never is. Leave that class out, or use a scorer "
                f"such as the default that can do without it. The scorer said: {error}"
            ) from error

    @cached_property
    def _sets(self) -> list[Any]:
        return split_rows(self._sample.sets.points, self._sample.sets.pointers)

    def _call_scorer(self, answers: "_RecordedModel", part: Indices) -> float:
        answers.part, part = part, answers.trial.answered[part]
        weights = self._weights[part]
        weighted = np.ptp(self._weights) > 0 and _takes_weights(self._scorer)
        sets = [self._sets[position] for position in self._held_out[part]]
        labels = self.classes[self._codes[part]]
        extra = {"sample_weight": weights} if weighted else {}
        return float(self._scorer(answers, sets, labels, **extra))


def _by_split(values: NDArray[Any], weights: Floats, parts: list[Indices]) -> Floats:
    return np.array(
        [np.average(values[p], weights=weights[p]) if len(p) else np.nan for p in parts]
    )


def _takes_weights(scorer: Any) -> bool:
    return "sample_weight" in inspect.signature(scorer).parameters


class _RecordedModel(ClassifierMixin, BaseEstimator):
    """What a scorer gets for a fold's model: it repeats the answers that that gave."""

    part: Indices

    def __init__(self, judge: Judge, trial: Trial) -> None:
        self.judge, self.trial = judge, trial
        self.classes_ = judge.classes

    @cached_property
    def _probabilities(self) -> Floats:
        calibration = self.judge.calibrate(self.trial)
        margins = self.trial.margins.astype(np.float64)
        return probabilities(margins, self.trial.predicted, *calibration)

    def _for(self, X: Any, values: NDArray[Any]) -> NDArray[Any]:
        if len(X) != len(self.part):
            raise TypeError("scoring must pass X to the estimator as it gets it.")
        return values[self.part]

    def predict(self, X: Any) -> NDArray[Any]:
        return self.classes_[self._for(X, self.trial.predicted)]

    def decision_function(self, X: Any) -> Floats:
        margins = self._for(X, self.trial.margins).astype(np.float64)
        return margins[:, 1] if len(self.classes_) == 2 else margins

    def predict_proba(self, X: Any) -> Floats:
        return self._for(X, self._probabilities)


def best_of(scores: list[Scores]) -> int:
    """Return the position of the highest score; the Brier score breaks ties."""
    return int(_ranks(scores).argmin())


def _ranks(scores: list[Scores]) -> Indices:
    means = np.array([one.mean for one in scores])
    if np.isnan(means).all():
        raise ValueError(
            "scoring gives NaN for every candidate. It may need held-out sets of every "
            "class, and a class with one set is never held out."
        )
    first = rankdata(-np.where(np.isnan(means), -np.inf, means), "dense")
    second = rankdata([one.loss for one in scores], "dense")
    return rankdata(first * (len(scores) + 1) + second, "min").astype(np.intp)


def tabulate(trials: list[Trial], scores: list[Scores]) -> dict[str, Any]:
    """Lay the results out as scikit-learn's searches do."""
    params = [trial.candidate.params for trial in trials]
    table: dict[str, Any] = {"params": params}
    for name in SETTINGS:
        values = np.array([one.get(name) for one in params], dtype=object)
        missing = [name not in one for one in params]
        table[f"param_{name}"] = np.ma.MaskedArray(values, missing)
    by_split = np.array([one.by_split for one in scores])
    for number, column in enumerate(by_split.T):
        table[f"split{number}_test_score"] = column
    return table | {
        "mean_test_score": np.array([one.mean for one in scores]),
        "std_test_score": np.ma.masked_invalid(by_split).std(axis=1).filled(np.nan),
        "rank_test_score": _ranks(scores),
        "mean_test_accuracy": np.array([one.accuracy for one in scores]),
        "converged": np.array([trial.converged for trial in trials]),
    }
