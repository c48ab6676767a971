"""Fits every candidate on every fold, and keeps what it says of the held-out sets."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ..._common.arrays import Floats, Indices
from ..._common.parallel import parallel_map
from ..._set_data._sets import Sets
from ...engine._interrupt import poll
from ...engine._progress import Progress
from ...svm import SetSVC, count_votes
from ._candidates import Candidate
from ._folds import Split
from ._margins import class_margins
from ._models import Plan, SharedKernel, assemble, shared_kernels

# A tighter gap no longer changes which candidate comes first.
_SEARCH_TOL = 1e-3
# A dual weight below this share of its bound is not there by the solver's tolerance.
_CLEAR_OF_BOUND = 0.9


@dataclass(frozen=True)
class SearchSample:
    """The sets that the search uses, with their points in order and unscaled."""

    sets: Sets
    codes: Indices
    weights: Floats  # of samples and classes together, for fitting
    splits: list[Split]
    most_work: float  # for one fit on points
    scalers: dict[bool, StandardScaler]  # by the value of `standardize`
    narrowed: dict[bool, Floats]  # their output in fewer columns, if it is wide

    @property
    def held_out(self) -> Indices:
        return np.concatenate([test for _, test in self.splits])


@dataclass(frozen=True)
class Trial:
    """A candidate's answers for ``SearchSample.held_out``, and its unfitted model."""

    candidate: Candidate
    margins: NDArray[Any]  # float32, since every candidate keeps them
    predicted: Indices
    converged: bool
    hard_margin: bool  # in every fold, so that a larger C would change nothing
    pipeline: Pipeline


class _FoldAnswer(NamedTuple):
    margins: Floats
    predicted: Indices
    converged: bool
    hard_margin: bool


def run_trials(
    candidates: list[Candidate],
    sample: SearchSample,
    plan: Plan,
    n_jobs: int | None,
    verbose: int,
) -> list[Trial]:
    """Return the trials of the candidates that were not dropped for their cost."""
    batches: dict[Any, dict[Any, list[Candidate]]] = {}
    for one in sorted(candidates, key=lambda one: one.relative_C):
        batches.setdefault(one.features, {}).setdefault(one.path, []).append(one)
    calls = [
        ([one for path in paths.values() for one in path], sample, plan)
        for paths in batches.values()
    ]
    with Progress("SetSVCCV", verbose, len(calls), "kernels") as progress:
        results = parallel_map(_try_batch, calls, n_jobs, progress)
    trials = {trial.candidate: trial for batch in results for trial in batch}
    return [trials[one] for one in candidates if one in trials]


def _try_batch(
    candidates: list[Candidate], sample: SearchSample, plan: Plan
) -> list[Trial]:
    scaler = sample.scalers[candidates[0].standardize]
    points = sample.narrowed.get(candidates[0].standardize)
    if points is None:
        points = scaler.transform(sample.sets.points)
    sets = replace(sample.sets, points=points)
    trials = []
    for kernel, path in shared_kernels(candidates, sets, plan):
        trials += _try_path(path, kernel, sample, scaler)
        del kernel  # before the next is built
    return trials


def _try_path(
    path: list[Candidate],
    kernel: SharedKernel,
    sample: SearchSample,
    scaler: StandardScaler,
) -> list[Trial]:
    Cs = [one.relative_C / (kernel.variance * sample.weights.mean()) for one in path]
    # The first split shows how far along the path the work can be afforded.
    most_work = np.inf if kernel.groups is None else sample.most_work
    by_split = [_try_split(Cs, kernel, sample, *sample.splits[0], most_work)]
    Cs = Cs[: len(by_split[0])]
    if not Cs:
        return []
    by_split += [_try_split(Cs, kernel, sample, *split) for split in sample.splits[1:]]
    trials = []
    for one, C, *answers in zip(path, Cs, *by_split, strict=False):
        margins, predicted, converged, hard_margin = zip(*answers, strict=True)
        svc = clone(kernel.final_svc).set_params(C=C)
        trials.append(
            Trial(
                one,
                np.concatenate(margins, dtype=np.float32),
                np.concatenate(predicted),
                all(converged),
                all(hard_margin),
                assemble(scaler, kernel.steps, svc),
            )
        )
    return trials


def _try_split(
    Cs: list[float],
    kernel: SharedKernel,
    sample: SearchSample,
    train: Indices,
    test: Indices,
    most_work: float = np.inf,
) -> list[_FoldAnswer]:
    """Fit along rising C, each fit from the last. Weight zero holds a set out."""
    n_sets, n_classes = len(sample.codes), sample.codes.max() + 1
    codes, weights = sample.codes, sample.weights * np.bincount(train, minlength=n_sets)
    rows, test_groups, first_rows = test, None, np.arange(len(test))
    if kernel.groups is not None:
        codes, weights = codes[kernel.groups], weights[kernel.groups]
        rows = np.flatnonzero(np.isin(kernel.groups, test))
        test_groups = kernel.groups[rows]
        first_rows = np.searchsorted(test_groups, test)
    held_out = kernel.held_out(rows)
    svc = clone(kernel.svc).set_params(
        tol=_SEARCH_TOL, warm_start=True, decision_function_shape="ovo"
    )
    answers: list[_FoldAnswer] = []
    for C in Cs:
        if answers and answers[-1].hard_margin:
            answers.append(answers[-1])
            continue
        poll()
        svc.C = C
        converged = svc._fit_silently(kernel.table, codes, weights, kernel.groups)
        if most_work < np.inf and _count_work(svc, weights) > most_work:
            break
        scores = svc.decision_function(held_out, test_groups)[first_rows]
        known, predicted = read_scores(scores, len(svc.classes_))
        # A class that the fold never saw loses by a full margin, and comes last.
        last = np.minimum(known.min(axis=1, keepdims=True), -1)
        margins = last.repeat(n_classes, axis=1)
        margins[:, svc.classes_] = known
        hard = converged and _has_hard_margin(svc, weights, kernel.groups)
        answers.append(_FoldAnswer(margins, svc.classes_[predicted], converged, hard))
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


def read_scores(scores: Floats, n_classes: int) -> tuple[Floats, Indices]:
    """Return the class margins, and the position of the class that wins the vote."""
    if n_classes == 2:
        predicted = (scores > 0).astype(np.intp)
    else:
        predicted = count_votes(scores, n_classes).argmax(axis=1)
    return class_margins(scores, n_classes), predicted
