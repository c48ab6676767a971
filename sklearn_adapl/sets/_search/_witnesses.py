"""Trials of the witness model, in which a few points of a set show its class.

Soft models of all folds choose the scaling and the class without witnesses. Each fold's
own soft model then shortlists the points on which `MultipleInstanceSVC` is fitted.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.kernel_approximation import Nystroem
from sklearn.pipeline import Pipeline

from ..._common.arrays import Floats, Indices
from ..._common.parallel import thread_map
from ..._set_data._excerpts import Excerpt, top_entries
from ..._set_data._passes import SetStream
from ..._set_data._sets import Sets
from ...svm import (
    MOST_SOFT_SETS,
    NARROW_GAMMA,
    WIDE_GAMMA,
    Consensus,
    Kernel,
    MultipleInstanceSVC,
    PointwiseTransformer,
    SoftModels,
    best_points,
    fit_soft,
    rough_scores,
    rough_values,
    shortlist_size,
    witness_pool,
)
from .._landmarks import kernel_matrix
from ._candidates import Candidate
from ._folds import MOST_SETS_SEARCHED, draw_sample
from ._models import Plan, total_variance
from ._sample import SearchSample
from ._scaling import ScalingKey, Scalings
from ._trials import Trial, class_answers

# A tighter gap, or more rounds, no longer change which candidate comes first.
_SEARCH_TOL, _SEARCH_ROUNDS = 1e-2, 3
# So often, a fold's first fit renews its shortlist.
_RENEWALS = 2
# Folds are left out to keep to so many soft models, if so many held-out sets remain.
_MOST_SOFT_MODELS, _FEWEST_ANSWERS = 30, 100
_LEAST_VALUE = np.float32(1e-17)  # of a kernel; far smaller ones are slow
# Pixels and words gain from staying unscaled; variances closer than this do not.
_UNLIKE_VARIANCES = 10
# Of several classes, one is taken to have no witnesses if that cuts its error to this.
_CLEARLY_BETTER = 0.8
_MOST_NYSTROEM_LANDMARKS = 300
# The kernel's variance only sets the scale of C, so a few points are enough.
_VARIANCE_SAMPLE = 200


class _PoolSplit(NamedTuple):
    train: Indices  # positions among the sets in the pool, like the next
    test: Indices
    answered: Indices  # the positions of those held out, in ``SearchSample.held_out``


class _FirstFit(NamedTuple):
    """A fold's first model, from which the others start, and its points."""

    svc: MultipleInstanceSVC
    entries: Indices
    kernel: Kernel
    gram: Any


class _View(NamedTuple):
    """The pool under one scaling and one choice of the class without witnesses."""

    excerpt: Excerpt  # unscaled
    sets: Sets  # scaled
    variance: float
    shortlists: list[Indices]  # the entries of each fold's training sets
    length: int  # of those, for each set
    first_fits: dict[tuple[int, Any], _FirstFit]  # by fold and kind of kernel


class WitnessTrials:
    def __init__(
        self,
        sample: SearchSample,
        classes: NDArray[Any],
        scalings: Scalings,
        data: Sets | SetStream,
        plan: Plan,
        n_jobs: int | None,
    ) -> None:
        self._sample, self._classes, self._scalings = sample, classes, scalings
        self._data, self._plan, self._n_jobs = data, plan, n_jobs
        rng = np.random.default_rng(plan.seed)
        self._chosen, counts = draw_sample(sample.y, rng, MOST_SOFT_SETS)
        self._codes = sample.y[self._chosen]
        self._weights = sample.weights[self._chosen] * counts / counts.mean()
        self._folds = self._first_folds()
        self._wide: dict[tuple[Any, ...], SoftModels] = {}
        self._views: dict[tuple[Any, ...], _View] = {}

    def _first_folds(self) -> list[_PoolSplit]:
        """Take the splits until one repeats a held-out set; these fits are costly."""
        position = np.full(len(self._sample.y), -1)
        position[self._chosen] = np.arange(len(self._chosen))
        folds: list[_PoolSplit] = []
        seen, done = np.zeros(len(position), bool), 0
        for train, test in self._sample.splits:
            if seen.all() or (seen[test].all() and len(folds) > 2):
                break
            seen[test] = True
            train, answered = position[train], np.flatnonzero(position[test] >= 0)
            train = np.unique(train[train >= 0])
            if len(answered) and len(np.unique(self._codes[train])) > 1:
                folds.append(
                    _PoolSplit(train, position[test[answered]], done + answered)
                )
            done += len(test)
        n_answers = sum(len(fold.test) for fold in folds)
        needed = -(-_FEWEST_ANSWERS * len(folds) // max(n_answers, 1))
        count = min(max(_MOST_SOFT_MODELS // len(self._sides()), needed, 2), len(folds))
        return [folds[i * len(folds) // count] for i in range(count)]

    @cached_property
    def _stream(self) -> SetStream:
        data = self._data
        return data if isinstance(data, SetStream) else SetStream.of_sets(data)

    @cached_property
    def _pool(self) -> Excerpt:
        sample = self._sample.excerpt
        if len(self._chosen) < len(self._sample.y):
            numbers = np.unique(sample.owners)[self._chosen]
            sample = sample.take(np.isin(sample.owners, numbers))
        scaling = self._scalings.get(ScalingKey(self._scalings.differ(False)))
        return witness_pool(self._stream, sample, scaling.transform)

    def _sides(self) -> list[tuple[int, int]]:
        """List the binary problems: a class, and -1 if the rest has the witnesses."""
        if len(self._classes) == 2:
            return [(1, 1), (1, -1)]
        return [(code, sign) for sign in (1, -1) for code in range(len(self._classes))]

    def _signed(self, sides: list[tuple[int, int]]) -> Floats:
        """Return the sets' signed weights, by fold and within that by side."""
        signs = np.array([np.where(self._codes == c, sign, -sign) for c, sign in sides])
        trained = [
            np.bincount(f.train, minlength=len(self._codes)) for f in self._folds
        ]
        return np.concatenate([signs * self._weights * one for one in trained])

    def _scaled(self, key: ScalingKey) -> tuple[Sets, float]:
        points = _single(self._scalings.get(key).transform(self._pool.points))
        return replace(self._pool.sets, points=points), total_variance(points) or 1.0

    def _fit_wide(self, key: ScalingKey) -> SoftModels:
        if key not in self._wide:
            sets, variance = self._scaled(key)
            layout = sets.points, sets.rows, sets.pointers, self._signed(self._sides())
            self._wide[key] = fit_soft(Kernel("rbf", WIDE_GAMMA / variance), *layout)
        return self._wide[key]

    def _soft_errors(self, key: ScalingKey) -> Floats:
        """Return each side's share of held-out pairs of sets in the wrong order."""
        sides, n_sets = self._sides(), len(self._codes)
        odds = self._fit_wide(key).set_scores.reshape(len(self._folds), -1, n_sets)
        tested = np.concatenate([fold.test for fold in self._folds])
        by_fold = zip(odds, self._folds, strict=True)
        errors = []
        for (code, sign), scores in zip(
            sides, np.hstack([one[:, fold.test] for one, fold in by_fold]), strict=True
        ):
            own = self._codes[tested] == code
            places = np.sort(sign * scores[~own]).searchsorted(sign * scores[own])
            errors.append(1 - places.sum() / max(own.sum() * (~own).sum(), 1))
        return np.array(errors)

    def first_candidate(self, template: Candidate) -> Candidate | None:
        """Give the template the scaling and the side that suit the soft model best."""
        if not self._folds:
            return None
        keys = [ScalingKey(True)]
        keys += [ScalingKey(False)] * self._scalings.differ(False, _UNLIKE_VARIANCES)
        keys += [ScalingKey(True, compress=True)] * self._scalings.has_tails
        _ = self._pool  # once, before the threads ask for it
        calls = [(key,) for key in keys]
        choices: list[tuple[float, ScalingKey, int | None]] = []
        for key, errors in zip(
            keys, thread_map(self._soft_errors, calls, self._n_jobs), strict=True
        ):
            own, mirrored = errors.reshape(2, -1)
            if len(own) == 1:
                choices += [(own[0], key, 0), (mirrored[0], key, 1)]
                continue
            code = int(np.argmax(own - mirrored))
            choices.append((own.sum(), key, None))
            if mirrored[code] < _CLEARLY_BETTER * own[code] and code == own.argmax():
                choices.append((own.sum() - own[code] + mirrored[code], key, code))
        _, (standardize, compress, _), negative = min(choices, key=lambda one: one[0])
        return replace(
            template,
            standardize=standardize,
            compress=compress or None,
            neg_label=None if negative is None else self._classes.item(negative),
        )

    def _view(self, candidate: Candidate) -> _View:
        key = candidate.scaling
        negative = self._negative(candidate)
        if (*key, negative) in self._views:
            return self._views[*key, negative]
        sets, variance = self._scaled(key)
        every = self._sides()
        sides = [(code, -1 if code == negative else 1) for code, s in every if s > 0]
        rows = np.array([every.index(side) for side in sides])
        rows = (len(every) * np.arange(len(self._folds))[:, None] + rows).ravel()
        layout = sets.points, sets.rows, sets.pointers, self._signed(sides)
        narrow = fit_soft(Kernel("rbf", NARROW_GAMMA / variance), *layout)
        soft = Consensus([self._fit_wide(key).take(rows), narrow])
        excerpt, scores = self._pool, soft.point_scores
        numbers = np.unique(excerpt.owners)
        count = max((shortlist_size(len(numbers)) - 2) // len(sides), 2)
        if len(excerpt.owners) < self._stream.sizes[numbers].sum():
            change = self._scalings.get(key).transform
            best = best_points(self._stream, soft.score, count, numbers, change)
            excerpt = Excerpt.joined([excerpt, best])
            sets = replace(excerpt.sets, points=_single(change(excerpt.points)))
            scores = soft.score(sets.points)
        by_fold = zip(np.split(scores, len(self._folds)), self._folds, strict=True)
        shortlists = [_shortlist(own, sets, fold, count) for own, fold in by_fold]
        view = self._views[*key, negative] = _View(
            excerpt, sets, variance, shortlists, count, {}
        )
        return view

    def _negative(self, candidate: Candidate) -> int | None:
        label = candidate.neg_label
        return None if label is None else self._classes.tolist().index(label)

    def run(
        self, candidate: Candidate, is_hopeless: Callable[[Trial], bool] | None = None
    ) -> Trial | None:
        """Try the candidate on each fold, unless the first ones show it hopeless."""
        if not self._folds:
            return None
        view = self._view(candidate)
        kernel = Kernel("linear")
        if candidate.relative_gamma is not None:
            kernel = Kernel("rbf", candidate.relative_gamma / view.variance)
        C = candidate.relative_C / (_spread(kernel, view) * self._sample.unit_weight)
        pipeline = self._pipeline(candidate, kernel, C)
        calls = [
            (view, number, candidate, kernel, C) for number in range(len(self._folds))
        ]
        answers: list[tuple[Floats, Indices, bool]] = []

        def trial() -> Trial:
            margins, predicted, converged = zip(*answers, strict=True)
            return Trial(
                candidate,
                np.concatenate([f.answered for f in self._folds[: len(answers)]]),
                np.concatenate(margins, dtype=np.float32),
                np.concatenate(predicted),
                all(converged),
                False,
                pipeline,
            )

        if is_hopeless is None:
            answers += thread_map(self._try_fold, calls, self._n_jobs)
            return trial()
        for call in calls:
            answers.append(self._try_fold(*call))
            if is_hopeless(trial()):
                break
        return trial()

    def _try_fold(
        self, view: _View, number: int, candidate: Candidate, kernel: Kernel, C: float
    ) -> tuple[Floats, Indices, bool]:
        fold, sets = self._folds[number], view.sets
        key = number, kernel.name
        if is_first := key not in view.first_fits:
            view.first_fits[key] = self._first_fit(view, number, candidate, kernel, C)
        first = view.first_fits[key]
        svc, entries = first.svc if is_first else copy(first.svc), first.entries
        svc.C = C
        converged = self._fit(
            svc, sets, entries, _gram(kernel, sets.points[entries], first)
        )
        directions, support = svc._directions()[:, None], entries[svc.support_]
        model = sets.points[support], directions * svc.dual_coef_

        tested, order = np.unique(fold.test, return_inverse=True)
        held_out = sets.select(np.bincount(tested, minlength=sets.n_sets) > 0)
        scores = rough_scores(kernel, held_out.points, *model)
        highest = np.maximum.reduceat(scores, held_out.pointers[:-1], axis=1)
        scores = (directions * highest).T[order] + svc.intercept_
        return *class_answers(svc, scores, len(self._classes)), converged

    def _first_fit(
        self, view: _View, number: int, candidate: Candidate, kernel: Kernel, C: float
    ) -> _FirstFit:
        """Find a fold's witnesses, and the points that the other fits need to see."""
        fold, sets, entries = self._folds[number], view.sets, view.shortlists[number]
        negative = self._negative(candidate)
        svc = MultipleInstanceSVC(
            C=C,
            kernel="precomputed",
            pos_label=_positive(np.unique(self._codes[fold.train]).tolist(), negative),
            tol=_SEARCH_TOL,
            max_rounds=_SEARCH_ROUNDS,
            warm_start=True,
        )
        if known := view.first_fits.get((number, "rbf")):  # it has the better witnesses
            svc, entries = copy(known.svc).set_params(C=C), known.entries
        gram = _gram(kernel, sets.points[entries])
        for _ in range(_RENEWALS):  # as the passes of the final fit will
            self._fit(svc, sets, entries, gram)
            support, weights = entries[svc.support_], svc.dual_coef_
            weights = svc._directions()[:, None] * weights
            scores = rough_scores(kernel, sets.points, sets.points[support], weights)
            renewed = np.union1d(_shortlist(scores, sets, fold, view.length), support)
            if np.isin(renewed, entries).all():
                break
            entries, gram = renewed, _gram(kernel, sets.points[renewed])
            svc._renumber_support(entries.searchsorted(support), len(entries))
        return _FirstFit(svc, entries, kernel, gram)

    def _fit(self, svc: Any, sets: Sets, entries: Indices, gram: Any) -> bool:
        owners = sets.pointers.searchsorted(entries, "right") - 1
        return svc._fit_silently(
            gram, self._codes[owners], self._weights[owners], owners
        )

    def _pipeline(self, candidate: Candidate, kernel: Kernel, C: float) -> Pipeline:
        steps: list[tuple[str, Any]] = []
        steps += self._scalings.get(candidate.scaling).steps()
        positive = _positive(self._classes.tolist(), candidate.neg_label)
        svc = MultipleInstanceSVC(C=C, pos_label=positive)
        if kernel.name == "rbf" and self._plan.n_sets > MOST_SETS_SEARCHED:
            # Support vectors grow with the sets, and each meets every point.
            count = min(self._plan.n_components, _MOST_NYSTROEM_LANDMARKS)
            images = Nystroem(
                gamma=kernel.gamma, n_components=count, random_state=self._plan.seed
            )
            steps.append(("landmarks", PointwiseTransformer(images)))
        elif kernel.name == "rbf":
            svc.set_params(kernel="rbf", gamma=kernel.gamma)
        return Pipeline([*steps, ("svc", svc)])

    def shortlisted(self, candidate: Candidate) -> Excerpt | None:
        """Return unscaled points for the refit to start from, if all sets have some."""
        view = self._view(candidate)
        if len(self._chosen) < self._plan.n_sets:
            return None
        fits = [
            one for key, one in view.first_fits.items() if key[1] == candidate.kernel
        ]
        entries = np.unique(np.concatenate([one.entries for one in fits]))
        excerpt = view.excerpt.take(entries)
        return excerpt if excerpt.sets.n_sets == self._plan.n_sets else None


def _positive(labels: list[Any], negative: Any) -> Any:
    """Return the `pos_label` that leaves this class out."""
    if negative not in labels:
        return None
    others = [label for label in labels if label != negative]
    return others if len(others) > 1 else others[0]


def _single(points: Any) -> Any:
    """Return centred points in float32, which is as exact as their kernel values."""
    with np.errstate(over="ignore", under="ignore"):
        fits = isinstance(points, np.ndarray) and 1e-15 < np.ptp(points) < 1e15
    return points.astype(np.float32, copy=False) if fits else points


def _shortlist(scores: Any, sets: Sets, fold: _PoolSplit, count: int) -> Indices:
    """Return the highest entries of the training sets, and one ordinary one of each.

    Without the latter, nothing would keep the scores of ordinary points low.
    """
    entries = np.union1d(top_entries(scores, sets.pointers, count), sets.pointers[:-1])
    return entries[
        np.isin(sets.pointers.searchsorted(entries, "right") - 1, fold.train)
    ]


def _gram(kernel: Kernel, points: Any, first: _FirstFit | None = None) -> Any:
    """Return the points' kernel matrix; one RBF kernel is a power of another."""
    if first is not None and kernel.gamma == first.kernel.gamma:
        return first.gram
    if kernel.name != "rbf":
        is_dense = isinstance(points, np.ndarray)
        return points @ points.T if is_dense else kernel_matrix(kernel, points)
    if first is None:
        return rough_values(kernel, points, points)
    exponents = np.log(np.maximum(first.gram, _LEAST_VALUE))
    exponents *= np.float32(kernel.gamma / first.kernel.gamma)
    return np.exp(
        np.maximum(exponents, np.log(_LEAST_VALUE), out=exponents), out=exponents
    )


def _spread(kernel: Kernel, view: _View) -> float:
    """Return the variance of the points' images."""
    if kernel.name == "linear":
        return view.variance
    points = view.sets.points
    some = points[:: 1 + points.shape[0] // _VARIANCE_SAMPLE]
    return float(1 - kernel_matrix(kernel, some).mean()) or 1.0
