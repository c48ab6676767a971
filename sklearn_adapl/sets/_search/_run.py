"""The search from end to end: sample, split, choose the candidates, try and rank."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ..._common.arrays import Floats, Indices
from ..._set_data._excerpts import Excerpt
from ..._set_data._passes import SetStream
from ..._set_data._sets import Sets
from ..._set_data._targets import Targets
from ...engine._progress import Progress
from ._candidates import (
    CLASS_SETTINGS,
    FOR_NUMBERS,
    MODELS,
    NUMBER_SETTINGS,
    ON_MEANS,
    ON_POINTS,
    WITNESS,
    Candidate,
    as_linear,
    first_grid,
    first_witness,
    for_numbers,
    given_candidates,
    named_models,
    neighbours,
)
from ._folds import draw_sample, split_sample
from ._judges import ClassJudge, Judge, NumberJudge
from ._models import MOST_POINTS_SHARED, Plan
from ._sample import SearchSample, look_over, representatives
from ._scaling import Scalings, TargetScale
from ._scoring import Scores, best_of, tabulate
from ._trials import PooledTrials, Trial
from ._witnesses import WitnessTrials

# A fit costs about (its rows)^2 operations, and this many whatever its size.
_FIXED_WORK = 400_000
# Models on points are dropped if one fit would cost this many fits on sets.
_MOST_RELATIVE_WORK = 25
# An embedding of this many values takes 270 MB; with more sets it gets fewer columns.
_MOST_EMBEDDED_VALUES = 2**25
_FEWEST_COMPONENTS, _MOST_COMPONENTS = 250, 1000
# As shares of the Brier score of guessing: what other settings gain the witness model,
# and a score below which costly candidates have nothing to gain.
_WITNESS_GAIN, _NEARLY_PERFECT = 0.04, 0.02
# In standard errors. A witness model that trails by this is given up.
_CLEAR_LEAD = 2
# On no more points than this, every candidate is cheap.
_FEW_POINTS = 1500


@dataclass(frozen=True)
class SearchOptions:
    """The estimator's checked parameters."""

    candidates: Any
    n_components: int | None
    cv: Any
    scorer: Any
    seed: int
    n_jobs: int | None
    verbose: int
    owner: Any  # the estimator, for its name and its settings of passes


@dataclass(frozen=True)
class Choice:
    results: dict[str, Any]
    index: int
    pipeline: Pipeline  # its scaler is fitted on all points, and nothing else is
    calibration: tuple[float, Floats] | None
    n_splits: int
    sample: Excerpt  # of unscaled points
    shortlist: Excerpt | None  # of likely witnesses, if that model won


def search(
    data: Sets | SetStream, targets: Targets, cv_groups: Any, options: SearchOptions
) -> Choice:
    return _Search(data, targets, cv_groups, options).run()


class _Search:
    def __init__(
        self,
        data: Sets | SetStream,
        targets: Targets,
        cv_groups: Any,
        options: SearchOptions,
    ) -> None:
        self._options, self._classes = options, targets.classes
        present = np.flatnonzero(targets.codes >= 0)
        sizes = data.sizes if isinstance(data, SetStream) else np.diff(data.pointers)
        self._sizes = sizes[present]
        sample, self._scalings = _prepare(data, sizes, targets, cv_groups, options)
        self._sample = sample
        self._most_work = np.inf
        if options.candidates is None:
            self._most_work = _MOST_RELATIVE_WORK * (len(sample.y) ** 2 + _FIXED_WORK)
        affordable = _MOST_EMBEDDED_VALUES // len(present)
        usual = min(max(affordable, _FEWEST_COMPONENTS), _MOST_COMPONENTS)
        plan = Plan(len(present), options.n_components or usual, options.seed)
        self._judge: Judge
        if targets.values is None:
            own_weights = sample.weights / targets.class_weight[sample.y]
            self._judge = ClassJudge(
                sample, own_weights, options.scorer, targets.classes
            )
        else:
            values = targets.values[np.unique(sample.excerpt.owners)]
            self._judge = NumberJudge(sample, options.scorer, values)
        self._pooled = PooledTrials(sample, self._scalings, plan, self._most_work)
        self._data, self._plan = data, plan
        self._progress = partial(
            Progress, type(options.owner).__name__, options.verbose
        )
        self._tried: set[Candidate] = set()
        self._trials: list[Trial] = []
        self._scores: list[Scores] = []

    @cached_property
    def _witnesses(self) -> WitnessTrials:
        parts = self._sample, self._classes, self._scalings, self._data, self._plan
        return WitnessTrials(*parts, self._options.n_jobs)

    def run(self) -> Choice:
        given = self._options.candidates
        of_numbers = self._sample.scale is not None
        models = (
            self._affordable_models()
            if given is None
            else named_models(given, FOR_NUMBERS if of_numbers else MODELS)
        )
        if models is None:
            self._try(
                given_candidates(given, None if of_numbers else self._classes.tolist())
            )
        else:
            self._explore(models)
        best = best_of(self._scores)
        trial, shortlist = self._trials[best], None
        if trial.candidate.model == WITNESS:
            shortlist = self._witnesses.shortlisted(trial.candidate)
        return Choice(
            tabulate(
                self._trials,
                self._scores,
                NUMBER_SETTINGS if of_numbers else CLASS_SETTINGS,
            ),
            best,
            trial.pipeline,
            self._judge.calibrate(trial),
            len(self._sample.splits),
            self._sample.excerpt,
            shortlist,
        )

    def _explore(self, models: list[str]) -> None:
        """Try a coarse grid, then the leader's neighbours until none is better."""
        compress = False
        grid, compressed = (self._first_grid(models, flag) for flag in (False, True))
        if WITNESS in models or self._scalings.has_tails:
            # A few cheap candidates show whether tails and witnesses matter here.
            both = grid + compressed * self._scalings.has_tails
            self._try([one for one in both if one.is_probe] or both)
            compress = bool(self._trials and self._leader().candidate.compress)
        is_default = self._options.candidates is None
        if not (WITNESS in models and self._try_witnesses(is_default)):
            self._try(compressed if compress else grid)
        while not self._is_settled():
            leader = self._leader()
            if not self._try(neighbours(leader.candidate, not leader.hard_margin)):
                return

    def _first_grid(self, models: list[str], compress: bool) -> list[Candidate]:
        grid = first_grid(models, self._scalings.differ(compress), compress)
        if self._sample.scale is None:
            return grid
        return for_numbers(grid, self._sizes.min() < self._sizes.max())

    def _try_witnesses(self, may_give_up: bool) -> bool:
        """Say whether they are so far ahead that costly pooled models can be spared."""
        rival = self._scores[best_of(self._scores)] if may_give_up else None
        is_costly = self._sizes.sum() > _FEW_POINTS
        gain = _WITNESS_GAIN * self._guessing_loss
        # Each class needs a witness model of its own.
        enough = _NEARLY_PERFECT * self._guessing_loss * len(self._classes) / 2
        if rival and is_costly and rival.loss < enough:
            return False

        def lead(trial: Trial) -> float:
            """Return it in standard errors, after what other settings may gain."""
            own = self._judge.score(trial, strict=False)
            if rival is None:
                return np.inf
            ahead = (rival.loss - own.loss + gain) / (own.standard_error + 1e-9)
            # The user's scorer has the last word.
            return max(ahead, 0) if own.mean >= rival.mean else min(ahead, 0)

        with self._progress() as progress:
            progress.show("looking for witnesses", final=True)
            template = first_witness(self._sample.sets.points.shape[1])
            if (first := self._witnesses.first_candidate(template)) is None:
                return False
            # A plane makes the quickest passes, so on large sets it gets the first try.
            if not self._sample.is_whole:
                self._try([as_linear(first)])
                if self._is_settled():
                    return True
            trial = self._witnesses.run(first, lambda one: lead(one) < -_CLEAR_LEAD)
        self._tried.add(first)
        self._record([trial])
        if trial is None or lead(trial) < -_CLEAR_LEAD / 4:
            return False
        if not self._is_settled():
            self._try(neighbours(first, True))
        return bool(
            may_give_up and is_costly and lead(self._leader()) > 2 * _CLEAR_LEAD
        )

    def _try(self, candidates: Iterable[Candidate]) -> bool:
        """Try those that are new, and say whether there were any."""
        new = [one for one in dict.fromkeys(candidates) if one not in self._tried]
        self._tried.update(new)
        if pooled := [one for one in new if one.model != WITNESS]:
            self._record(self._pooled.run(pooled, self._options.n_jobs, self._progress))
        if others := [one for one in new if one.model == WITNESS]:
            with self._progress(len(others), "witness models") as progress:
                for one in others:
                    self._record([self._witnesses.run(one)])
                    progress.advance()
        return bool(new)

    def _record(self, trials: Iterable[Trial | None]) -> None:
        for trial in filter(None, trials):
            is_whole = len(trial.answered) == len(self._sample.held_out)
            self._trials.append(trial)
            self._scores.append(self._judge.score(trial, strict=is_whole))

    def _is_settled(self) -> bool:
        """Say whether a witness model leads that no other setting could improve on."""
        best = best_of(self._scores)
        is_witness = self._trials[best].candidate.model == WITNESS
        loss = self._scores[best].loss
        return is_witness and loss < _NEARLY_PERFECT * self._guessing_loss

    @cached_property
    def _guessing_loss(self) -> float:
        """The Brier score without the data, which is small if a class is rare."""
        totals = np.bincount(self._sample.y, self._sample.weights)
        commonest = max(totals.max() / totals.sum(), 0.5)
        return float(commonest * (1 - commonest))

    def _leader(self) -> Trial:
        return self._trials[best_of(self._scores)]

    def _affordable_models(self) -> list[str]:
        n_points = int(self._sizes.sum())
        if n_points == len(self._sizes):  # on single points, every model is on means
            return list(ON_MEANS)
        if self._sample.scale:
            return list(FOR_NUMBERS)
        # A fit reads the kernel matrix, and takes a step for each point at the least.
        on_points = (
            n_points <= MOST_POINTS_SHARED and 2 * n_points**2 <= self._most_work
        )
        on_points &= self._sample.is_whole
        return [name for name in MODELS if on_points or name not in ON_POINTS]


def _prepare(
    data: Sets | SetStream,
    sizes: Indices,
    targets: Targets,
    cv_groups: Any,
    options: SearchOptions,
) -> tuple[SearchSample, Scalings]:
    """Choose the sets and points to search on, without copies, and split them."""
    rng = np.random.default_rng(options.seed)
    chosen, stands_for = draw_sample(targets.codes, rng)
    present = np.flatnonzero(targets.codes >= 0)
    overview = look_over(data, present, chosen, options.seed)
    scalings = Scalings(overview.sample.points, overview.moments)
    weights = targets.bounds[chosen] * stands_for / stands_for.mean()
    labels: Any = targets.codes
    scale = None
    y, excerpt, means = labels[chosen], overview.sample, overview.means
    if targets.values is not None:
        labels, scale = targets.values, TargetScale.of(targets.values[present])
        y = (scale.drawn_in(labels[chosen]) - scale.centre) / scale.deviation
    sample = SearchSample(
        excerpt, means, sizes[chosen], y, weights, weights.mean(), [], scale
    )
    kept, copies = np.unique(representatives(overview, y, rng), return_inverse=True)
    if len(kept) < len(chosen):
        chosen = chosen[kept]
        sample = replace(
            sample,
            excerpt=excerpt.take(np.isin(excerpt.owners, chosen)),
            means=means[kept],
            sizes=sizes[chosen],
            y=y[kept],
            weights=np.bincount(copies, weights).astype(np.float64),
        )
    outline = data.outline if isinstance(data, SetStream) else data
    splits = split_sample(options.cv, outline, labels, cv_groups, chosen, rng)
    return replace(sample, splits=splits), scalings
