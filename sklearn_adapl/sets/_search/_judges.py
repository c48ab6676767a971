"""Scores a candidate's held-out answers, by the user's scorer or by a default one."""

import inspect
import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from ..._common.arrays import Floats, Indices
from ..._set_data._forms import pointers_for, split_rows
from ._margins import calibrate, probabilities, squared_errors
from ._sample import SearchSample
from ._scoring import Scores
from ._trials import Trial


class _RecordedModel(BaseEstimator):
    """What a scorer gets for a fold's model: it repeats the answers that that gave."""

    part: Indices  # those that the scorer is to see

    def __init__(self, judge: Any, trial: Trial) -> None:
        self.judge, self.trial = judge, trial

    def _for(self, X: Any, values: NDArray[Any]) -> NDArray[Any]:
        if len(X) != len(self.part):
            raise TypeError("scoring must pass X to the estimator as it gets it.")
        return values[self.part]


class Judge(ABC):
    """Its arrays run over ``SearchSample.held_out``."""

    _recorded: type[_RecordedModel]
    _truth: NDArray[Any]  # y, as the user gave it
    _perfect_score = 0.0  # the default score is this, less the mean error

    def __init__(self, sample: SearchSample, weights: Floats, scorer: Any) -> None:
        self._sample, self._scorer = sample, scorer
        self._held_out = sample.held_out
        self._y = sample.y[self._held_out]
        self._weights = weights[self._held_out]  # without the class weights
        self._error_weights = sample.weights[self._held_out]
        self._ends = pointers_for([len(test) for _, test in sample.splits])

    @abstractmethod
    def _errors(self, trial: Trial) -> Floats:
        """Return the default error of each answer."""

    def calibrate(self, trial: Trial) -> Any:
        return None

    def _others(self, trial: Trial, parts: list[Indices]) -> dict[str, float]:
        return {}

    def _absent(self, among: Indices) -> list[Any]:
        """List the classes that these held-out sets lack."""
        return []

    def score(self, trial: Trial, strict: bool = True) -> Scores:
        """Unless ``strict``, answers that are too few for the scorer get NaN."""
        at, errors = trial.answered, self._errors(trial)
        parts = split_rows(np.arange(len(at)), at.searchsorted(self._ends))
        losses = _by_split(errors, self._error_weights[at], parts)
        loss, spread = float(np.nanmean(losses)), errors.std() / np.sqrt(len(errors))
        mean, by_split = self._perfect_score - loss, self._perfect_score - losses
        if self._scorer is not None:
            with warnings.catch_warnings():
                # Metrics remark on every class that a fold lacks or a candidate omits.
                warnings.filterwarnings("ignore", module=r"sklearn\.metrics")
                mean, by_split = self._ask_scorer(trial, parts, strict)
        return Scores(mean, by_split, loss, spread, self._others(trial, parts))

    def _ask_scorer(
        self, trial: Trial, parts: list[Indices], strict: bool
    ) -> tuple[float, Floats]:
        model, at = self._recorded(self, trial), trial.answered
        tried = [number for number, part in enumerate(parts) if len(part)]
        by_split = np.full(len(parts), np.nan)
        by_split[tried] = [self._call_scorer(model, parts[i], False) for i in tried]
        mean = by_split[tried].mean()
        # Without a class, measures such as F1 are 0 even for the right answers.
        lacking = any(self._absent(at[parts[i]]) != self._absent(at) for i in tried)
        if lacking or np.isnan(mean):
            mean = self._call_scorer(model, np.arange(len(at)), strict)
        return mean, by_split

    @cached_property
    def _sets(self) -> list[Any]:
        return split_rows(self._sample.sets.points, self._sample.sets.pointers)

    def _call_scorer(self, model: _RecordedModel, part: Indices, strict: bool) -> float:
        model.part, at = part, model.trial.answered[part]
        weighted = "sample_weight" in inspect.signature(self._scorer).parameters
        extra = {}
        if weighted and np.ptp(self._weights) > 0:
            extra["sample_weight"] = self._weights[at]
        sets = [self._sets[position] for position in self._held_out[at]]
        try:
            return float(self._scorer(model, sets, self._truth[at], **extra))
        except ValueError as error:
            if not (absent := self._absent(at)):
                raise
            if not strict:
                return np.nan
            raise ValueError(
                f"scoring failed, and no set of the class {absent[0]!r} was held out; "
                "a class's only set never is. Leave that class out, or use a scorer "
                f"such as the default that can do without it. The scorer said: {error}"
            ) from error


def _by_split(values: NDArray[Any], weights: Floats, parts: list[Indices]) -> Floats:
    totals = [(weights[p] @ values[p], weights[p].sum()) for p in parts]
    return np.array([total / weight if weight else np.nan for total, weight in totals])


class _RecordedClassifier(ClassifierMixin, _RecordedModel):
    @property
    def classes_(self) -> NDArray[Any]:
        return self.judge.classes

    @cached_property
    def _probabilities(self) -> Floats:
        calibration = self.judge.calibrate(self.trial)
        margins = self.trial.margins.astype(np.float64)
        return probabilities(margins, self.trial.predicted, *calibration)

    def predict(self, X: Any) -> NDArray[Any]:
        return self.classes_[self._for(X, self.trial.predicted)]

    def decision_function(self, X: Any) -> Floats:
        margins = self._for(X, self.trial.margins).astype(np.float64)
        return margins[:, 1] if len(self.classes_) == 2 else margins

    def predict_proba(self, X: Any) -> Floats:
        return self._for(X, self._probabilities)


class ClassJudge(Judge):
    """Its default is the Brier score."""

    _recorded = _RecordedClassifier

    def __init__(
        self, sample: SearchSample, weights: Floats, scorer: Any, classes: NDArray[Any]
    ) -> None:
        super().__init__(sample, weights, scorer)
        self.classes, self._truth = classes, classes[self._y]

    def calibrate(self, trial: Trial) -> tuple[float, Floats]:
        at = trial.answered
        n_sets = len(np.unique(self._held_out[at]))
        return calibrate(trial.margins, self._y[at], self._error_weights[at], n_sets)

    def _errors(self, trial: Trial) -> Floats:
        at = trial.answered
        return squared_errors(trial.margins, self._y[at], self._error_weights[at])

    def _others(self, trial: Trial, parts: list[Indices]) -> dict[str, float]:
        at = trial.answered
        hits = _by_split(trial.predicted == self._y[at], self._weights[at], parts)
        return {"mean_test_accuracy": float(np.nanmean(hits))}

    def _absent(self, among: Indices) -> list[Any]:
        return np.delete(self.classes, self._y[among]).tolist()


class _RecordedRegressor(RegressorMixin, _RecordedModel):
    def predict(self, X: Any) -> Floats:
        return self.judge.unscaled(self._for(X, self.trial.margins))


class NumberJudge(Judge):
    """Its default is R^2, without the sets whose targets are outliers."""

    _recorded, _perfect_score = _RecordedRegressor, 1.0

    def __init__(self, sample: SearchSample, scorer: Any, values: Floats) -> None:
        super().__init__(sample, sample.weights, scorer)
        assert sample.scale is not None
        self._scale, self._truth = sample.scale, values[self._held_out]
        is_usual = (self._y >= self._scale.low) & (self._y <= self._scale.high)
        if is_usual.any():
            self._error_weights = self._error_weights * is_usual
        centred = self._y - np.average(self._y, weights=self._error_weights)
        self._variance = np.average(centred**2, weights=self._error_weights) or 1.0

    def unscaled(self, predicted: NDArray[Any]) -> Floats:
        return self._scale.centre + self._scale.deviation * predicted.astype(np.float64)

    def _errors(self, trial: Trial) -> Floats:
        return (trial.margins - self._y[trial.answered]) ** 2 / self._variance
