"""The search from end to end: sample, split, choose the candidates, try and rank."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ..._common.arrays import Floats, Indices
from ..._set_data._forms import pointers_for
from ..._set_data._sets import Sets
from ..._set_data._targets import Targets
from ._candidates import (
    MODELS,
    ON_MEANS,
    ON_POINTS,
    Candidate,
    default_candidates,
    given_candidates,
    named_models,
    untried_neighbours,
)
from ._folds import draw_sample, split_sample
from ._models import (
    MOST_POINTS_SHARED,
    Plan,
    has_spare_columns,
    make_scaler,
    span_coordinates,
)
from ._scoring import Judge, Scores, best_of, tabulate
from ._trials import SearchSample, Trial, run_trials

# A fit costs about (its rows)^2 operations, and this many whatever its size.
_FIXED_WORK = 400_000
# Models on points are dropped if one fit would cost this many fits on sets.
_MOST_RELATIVE_WORK = 25
# An embedding of this many values takes 270 MB; with more sets it gets fewer columns.
_MOST_EMBEDDED_VALUES = 2**25
_FEWEST_COMPONENTS, _MOST_COMPONENTS = 250, 1000
# Features whose variances are within this factor gain nothing from a second scaling.
_LIKE_VARIANCES = 2.0


@dataclass(frozen=True)
class Choice:
    results: dict[str, Any]
    index: int
    pipeline: Pipeline  # not fitted
    calibration: tuple[float, Floats]
    n_splits: int


def search(
    sets: Sets,
    targets: Targets,
    *,
    candidates: Any,
    n_components: int | None,
    cv: Any,
    cv_groups: Any,
    scorer: Any,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> Choice:
    rng = np.random.default_rng(seed)
    present = np.flatnonzero(targets.codes >= 0)
    scalers = _fit_scalers(_select(sets, present).points)
    chosen, stands_for = draw_sample(targets.codes, rng)
    splits = split_sample(cv, sets, targets.codes, cv_groups, chosen, rng)
    codes = targets.codes[chosen]
    weights = targets.bounds[chosen] * stands_for / stands_for.mean()
    most_work = np.inf
    if candidates is None:
        most_work = _MOST_RELATIVE_WORK * (len(chosen) ** 2 + _FIXED_WORK)
    if n_components is None:
        affordable = _MOST_EMBEDDED_VALUES // len(present)
        n_components = min(max(affordable, _FEWEST_COMPONENTS), _MOST_COMPONENTS)
    plan = Plan(len(present), n_components, seed)
    searched, narrowed = _select(sets, chosen), {}
    if has_spare_columns(searched.points, plan):
        for flag, scaler in scalers.items():
            narrowed[flag] = span_coordinates(scaler.transform(searched.points))
    sample = SearchSample(
        searched, codes, weights, splits, most_work, scalers, narrowed
    )
    own_weights = weights / targets.class_weight[codes]
    judge = Judge(sample, targets.classes, own_weights, scorer)

    models = (
        _affordable_models(sets, present, most_work)
        if candidates is None
        else named_models(candidates)
    )
    if models is None:
        waiting = given_candidates(candidates)
    else:
        waiting = default_candidates(models, _scales_differ(scalers[True]))
    tried: list[Candidate] = []
    trials: list[Trial] = []
    scores: list[Scores] = []
    while waiting:
        tried += waiting
        new = run_trials(waiting, sample, plan, n_jobs, verbose)
        trials += new
        scores += map(judge.score, new)
        best = best_of(scores)
        if models is None:
            break
        leader = trials[best]
        waiting = untried_neighbours(leader.candidate, tried, not leader.hard_margin)
    return Choice(
        tabulate(trials, scores),
        best,
        clone(trials[best].pipeline),
        judge.calibrate(trials[best]),
        len(splits),
    )


def _select(sets: Sets, chosen: Indices) -> Sets:
    """Return some of the sets, in their order, with each one's points together."""
    sizes = np.diff(sets.pointers)
    keep = np.zeros(sets.n_sets, dtype=bool)
    keep[chosen] = True
    points = sets.points
    if not keep.all() or sets.grouping is not None:
        points = points[sets.rows[keep.repeat(sizes)]]
    rows = np.arange(points.shape[0])
    return Sets(points, rows, pointers_for(sizes[keep]), "list", points)


def _fit_scalers(points: Any) -> dict[bool, StandardScaler]:
    with np.errstate(all="ignore"):
        scalers = {
            flag: make_scaler(points, flag).fit(points) for flag in (True, False)
        }
        if not np.isfinite(scalers[True].var_.sum()):
            raise ValueError("The variance of X overflows float64. Rescale the data.")
    if not scalers[True].var_.any() and (points[1:] != points[:-1]).sum():
        raise ValueError("The variance of X underflows float64. Rescale the data.")
    return scalers


def _scales_differ(scaler: StandardScaler) -> bool:
    variances = scaler.var_[scaler.var_ > 0]
    return len(variances) > 0 and variances.max() > _LIKE_VARIANCES * variances.min()


def _affordable_models(sets: Sets, present: Indices, most_work: float) -> list[str]:
    n_sets, n_points = len(present), int(np.diff(sets.pointers)[present].sum())
    if n_points == n_sets:  # on sets of one point, every pooling is "rbf_means"
        return list(ON_MEANS)
    # A fit reads the kernel matrix, and takes a step for each point at the least.
    on_points = n_points <= MOST_POINTS_SHARED and 2 * n_points**2 <= most_work
    return [name for name in MODELS if on_points or name not in ON_POINTS]
