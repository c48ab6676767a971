"""Fits every candidate on every fold, and keeps what it says of the held-out sets."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._common.arrays import Floats, Indices
from ..._common.parallel import parallel_map
from ..._set_data._sets import Sets
from ...engine._interrupt import poll
from ...svm import SetSVC, SetSVR, count_votes
from ._candidates import ON_POINTS, Candidate
from ._margins import class_margins, leads
from ._models import (
    Plan,
    SetRows,
    SharedKernel,
    assemble,
    has_spare_columns,
    kernels_on_points,
    kernels_on_rows,
    set_rows,
    span_coordinates,
)
from ._sample import SearchSample
from ._scaling import Scaling, Scalings

# A tighter gap no longer changes which candidate comes first.
_SEARCH_TOL = 1e-3
# A dual weight below this share of its bound is not there by the solver's tolerance.
_CLEAR_OF_BOUND = 0.9
# Embeddings are kept until they take about 100 MB, with their held-out twins.
_MOST_VALUES_KEPT = 6 * 2**20


@dataclass(frozen=True)
class Trial:
    """A candidate's answers for held-out sets, and its unfitted model."""

    candidate: Candidate
    answered: Indices  # positions in ``SearchSample.held_out``; a costly one skips some
    margins: NDArray[
        Any
    ]  # float32, since every candidate keeps them; or scaled numbers
    predicted: Indices  # the positions of classes
    converged: bool
    hard_margin: bool  # in every fold, so that a larger C would change nothing
    pipeline: Pipeline


class _FoldAnswer(NamedTuple):
    margins: Floats
    predicted: Indices
    converged: bool
    hard_margin: bool


class PooledTrials:
    """Tries the models that pool a set's points. ``most_work`` limits one on points."""

    def __init__(
        self, sample: SearchSample, scalings: Scalings, plan: Plan, most_work: float
    ) -> None:
        self._sample, self._scalings = sample, scalings
        self._plan, self._most_work = plan, most_work
        self._narrowed: dict[Any, Floats] = {}  # scaled wide points, in fewer columns
        self._rows: dict[Any, tuple[SetRows, float]] = {}  # by features

    def run(
        self, candidates: list[Candidate], n_jobs: int | None, progress: Any
    ) -> list[Trial]:
        """Return the trials of the candidates that were not dropped for their cost."""
        batches: dict[Any, dict[Any, list[Candidate]]] = {}
        for one in sorted(candidates, key=lambda one: one.relative_C):
            batches.setdefault(one.features, {}).setdefault(one.path, []).append(one)
        points = self._sample.sets.points
        if has_spare_columns(points, self._plan):
            for key in {one.scaling for one in candidates} - set(self._narrowed):
                scaled = self._scalings.get(key).transform(points)
                self._narrowed[key] = span_coordinates(scaled)
        calls = [
            ([one for path in paths.values() for one in path],)
            for paths in batches.values()
        ]
        with progress(len(calls), "kernels") as counter:
            results = parallel_map(self._try_batch, calls, n_jobs, counter)
        trials = {trial.candidate: trial for batch in results for trial in batch}
        return [trials[one] for one in candidates if one in trials]

    def _try_batch(self, candidates: list[Candidate]) -> list[Trial]:
        first, trials = candidates[0], []
        scaling = self._scalings.get(first.scaling)
        if first.model in ON_POINTS:
            kernels = kernels_on_points(candidates, self._scaled(first))
        else:
            rows = self._rows_of(first)
            kernels = kernels_on_rows(candidates, *rows, self._sample.sizes, self._plan)
        for kernel, path in kernels:
            trials += self._try_path(path, kernel, scaling)
            del kernel  # before the next is built
        return trials

    def _scaled(self, candidate: Candidate) -> Sets:
        if (points := self._narrowed.get(candidate.scaling)) is None:
            scaling = self._scalings.get(candidate.scaling)
            points = scaling.transform(self._sample.sets.points)
        return replace(self._sample.sets, points=points)

    def _rows_of(self, candidate: Candidate) -> tuple[SetRows, float]:
        """Return its `set_rows`; later steps of the search often come back to them."""
        if (rows := self._rows.get(candidate.features)) is None:
            sample, means = self._sample, None
            if not (sample.is_whole or candidate.compress or self._narrowed):
                means = self._scalings.get(candidate.scaling).transform(sample.means)
            rows = set_rows(candidate, self._scaled(candidate), self._plan, means)
            if (len(self._rows) + 1) * rows[0].seen.size <= _MOST_VALUES_KEPT:
                self._rows[candidate.features] = rows
        return rows

    def _try_path(
        self, path: list[Candidate], kernel: SharedKernel, scaling: Scaling
    ) -> list[Trial]:
        sample = self._sample
        Cs = [one.relative_C / (kernel.variance * sample.unit_weight) for one in path]
        # The first split shows how far along the path the work can be afforded.
        most_work = np.inf if kernel.groups is None else self._most_work
        attempt = partial(_try_split, _machine(path[0], kernel.params), kernel, sample)
        by_split = [attempt(Cs, *sample.splits[0], most_work)]
        Cs = Cs[: len(by_split[0])]
        if not Cs:
            return []
        by_split += [attempt(Cs, *one) for one in sample.splits[1:]]
        trials = []
        for one, C, *answers in zip(path, Cs, *by_split, strict=False):
            margins, predicted, converged, hard_margin = zip(*answers, strict=True)
            unit = sample.scale.deviation if sample.scale else 1.0
            svm = _machine(one, kernel.final_params, unit).set_params(C=C * unit)
            trials.append(
                Trial(
                    one,
                    np.arange(len(sample.held_out)),
                    np.concatenate(margins, dtype=np.float32),
                    np.concatenate(predicted),
                    all(converged),
                    all(hard_margin),
                    assemble(scaling, kernel.steps, svm),
                )
            )
        return trials


def _machine(candidate: Candidate, params: dict[str, Any], unit: float = 1.0) -> Any:
    """Return its support vector machine, for numbers that are in this unit."""
    if candidate.relative_epsilon is None:
        return SetSVC(**params)
    return SetSVR(epsilon=candidate.relative_epsilon * unit, **params)


def _try_split(
    machine: Any,
    kernel: SharedKernel,
    sample: SearchSample,
    Cs: list[float],
    train: Indices,
    test: Indices,
    most_work: float = np.inf,
) -> list[_FoldAnswer]:
    """Fit along rising C, each fit from the last. Weight zero holds a set out."""
    y, weights = sample.y, sample.weights * np.bincount(train, minlength=len(sample.y))
    rows, test_groups, first_rows = test, None, np.arange(len(test))
    if kernel.groups is not None:
        y, weights = y[kernel.groups], weights[kernel.groups]
        rows = np.flatnonzero(np.isin(kernel.groups, test))
        test_groups = kernel.groups[rows]
        first_rows = np.searchsorted(test_groups, test)
    held_out = kernel.held_out(rows)
    svm = clone(machine).set_params(tol=_SEARCH_TOL, warm_start=True)
    answers: list[_FoldAnswer] = []
    for C in Cs:
        if answers and answers[-1].hard_margin:
            answers.append(answers[-1])
            continue
        poll()
        svm.C = C
        converged = svm._fit_silently(kernel.table, y, weights, kernel.groups)
        if most_work < np.inf and _count_work(svm, weights) > most_work:
            break
        if sample.scale:
            answer = svm.predict(held_out), np.zeros(len(test), np.intp)
        else:
            svm.decision_function_shape = "ovo"
            scores = svm.decision_function(held_out, test_groups)[first_rows]
            answer = class_answers(svm, scores, sample.y.max() + 1)
        hard = converged and _has_hard_margin(svm, weights, kernel.groups)
        answers.append(_FoldAnswer(*answer, converged, hard))
    return answers


def _count_work(svc: SetSVC, weights: Floats) -> float:
    """Count the kernel values read: all of them once, and a pair's row at each step."""
    n_classes, n_points = len(svc.classes_), np.count_nonzero(weights)
    histories: Any = [svc.history_] if n_classes == 2 else svc.history_
    steps = sum(int(history["steps"][-1]) for history in histories)
    return float(n_points**2 + steps * 2 * n_points / n_classes)


def _has_hard_margin(svc: SetSVC, weights: Floats, groups: Indices | None) -> bool:
    """Say whether every set's dual weight is clear of its bound, in every model."""
    owners = svc.support_ if groups is None else groups[svc.support_]
    shares = np.abs(svc.dual_coef_) / (svc.C * weights[svc.support_])
    return all(np.bincount(owners, row, 1).max() < _CLEAR_OF_BOUND for row in shares)


def class_answers(svc: Any, scores: Floats, n_classes: int) -> tuple[Floats, Indices]:
    """Return the margins of all classes, and the winners, from a fold's model."""
    known, predicted = read_scores(svc, scores)
    # A class that the fold never saw loses by a full margin, and comes last.
    last = np.minimum(known.min(axis=1, keepdims=True), -1)
    margins = last.repeat(n_classes, axis=1)
    margins[:, svc.classes_] = known
    return margins, svc.classes_[predicted]


def read_scores(svc: Any, scores: Floats) -> tuple[Floats, Indices]:
    """Turn the scores of its binary models into margins and the winners' positions."""
    n_classes = len(svc.classes_)
    if n_classes == 2:
        scores = scores.ravel()
        return class_margins(scores, 2), (scores > 0).astype(np.intp)
    if isinstance(svc, SetSVC):
        predicted = count_votes(scores, n_classes).argmax(axis=1)
        return class_margins(scores, n_classes), predicted
    return leads(scores), scores.argmax(axis=1)
