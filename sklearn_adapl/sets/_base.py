"""The fit and the answers of the estimators that choose their own set model."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Floats, check_sample_weight
from .._common.convergence import warn_unconverged
from .._common.dask_input import collected_together
from .._common.feature_names import match_features
from .._common.ids import as_ids
from .._common.parameters import check_integer, check_n_jobs, check_verbose, seed_from
from .._set_data._forms import as_collection, split_rows
from .._set_data._long_tables import as_column
from .._set_data._passes import (
    LoadedSets,
    SetStream,
    answer_by_pass,
    answers_in_passes,
    needs_passes,
)
from .._set_data._sets import Sets, read_new_sets, read_sets
from .._set_data._targets import Targets
from ..engine._progress import Progress
from ._embedding import MOST_LANDMARKS, SetEmbedding
from ._point_scores import by_class, embedded_point_scores
from ._search._folds import takes_groups
from ._search._refit import refit_by_passes, refit_in_memory
from ._search._run import SearchOptions, search
from ._search._scaling import Scaling
from ._search._scoring import check_scoring


class BaseSetSearch(BaseEstimator, ABC):
    @abstractmethod
    def _read_targets(self, sets: Sets, y: Any, sample_weight: Any) -> Targets: ...

    @abstractmethod
    def _prepare_refit(self, model: Any, targets: Targets) -> NDArray[Any]:
        """Set what the search left open in the last step; return y for each set."""

    def _store_targets(self, targets: Targets, calibration: Any) -> None:
        """Keep what predictions need to know of y."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        options, name = self._check_options(), type(self).__name__
        stream = None
        if needs_passes(X):
            self._check_cv_groups(groups)
            stream = SetStream(X, self, y=y, sample_weight=sample_weight, groups=groups)
            y, sample_weight, groups = stream.by_set.values()
            if stream.is_small:
                X, stream = stream.loaded(), None
        else:
            X, y, sample_weight, groups = collected_together(
                X, y, sample_weight, groups
            )
        if groups is not None and (stream or as_collection(X) is not None):
            self._check_cv_groups(groups)
            sets = stream.outline if stream else read_sets(X)
            groups = as_column(as_ids(groups, "groups"), "groups", sets.n_sets, "set")
        else:
            sets, groups = stream.outline if stream else read_sets(X, groups), None
        targets = self._read_targets(sets, y, sample_weight)
        weights = check_sample_weight(sample_weight, sets.n_samples, sets.sample_word)
        is_present = targets.codes >= 0
        weights = sets.per_set(weights, "sample_weight") * is_present

        with config_context(transform_output="default"):
            choice = search(stream or sets, targets, groups, options)
            params = choice.results["params"][choice.index]
            pipeline = clone(choice.pipeline)
            model = pipeline[-1]
            y = self._prepare_refit(model, targets)
            with Progress(name, options.verbose) as progress:
                progress.show(f"refitting {params}", final=True)
            if "landmarks" in pipeline.named_steps and not stream:
                stream = SetStream.of_sets(sets, self)  # or all images would be held
            if stream:
                converged = refit_by_passes(pipeline, choice, stream, y, weights)
            else:
                present = np.flatnonzero(is_present)
                converged = refit_in_memory(pipeline, X, sets, y, weights, present)
        if not converged:
            last = pipeline.steps[-1][0]
            warn_unconverged(
                name,
                f"the duality gap of its final fit is {np.max(model.dual_gap_):.3g}",
                f"Refit a clone of best_estimator_ with a higher {last}__max_iter or "
                f"{last}__tol.",
            )
        # Nothing is stored until now, so a failed fit leaves the last model whole.
        match_features(self, sets.named)
        self.best_estimator_ = pipeline
        self.cv_results_, self.n_splits_ = choice.results, choice.n_splits
        self.best_index_, self.best_params_ = choice.index, params
        self.best_score_ = float(choice.results["mean_test_score"][choice.index])
        self._store_targets(targets, choice.calibration)

    def _check_options(self) -> SearchOptions:
        count = self.n_components
        if count is not None:
            count = check_integer("n_components", count, at_least=1)
            if count > MOST_LANDMARKS:
                raise ValueError(
                    f"n_components must be at most {MOST_LANDMARKS}, got {count}."
                )
        return SearchOptions(
            candidates=self.candidates,
            n_components=count,
            cv=self.cv,
            scorer=check_scoring(self.scoring),
            seed=seed_from(self.random_state),
            n_jobs=check_n_jobs(self.n_jobs),
            verbose=check_verbose(self.verbose),
            owner=self,
        )

    def _check_cv_groups(self, groups: Any) -> None:
        if groups is not None and not takes_groups(self.cv):
            raise ValueError(
                "groups names the set of each row of a 2-D X, but this X is already a "
                "collection of sets. Leave groups out or, to keep speakers or patients "
                "apart, pass a cv that uses them, such as GroupKFold()."
            )

    def _answer(self, method: str, X: Any, groups: Any) -> Any:
        """Return what the last step says of each set."""
        if answers_in_passes(X, groups):
            return answer_by_pass(self, method, X)
        sets, inputs = self._last_input(X, groups)
        return sets.per_sample(getattr(self.best_estimator_[-1], method)(inputs))

    def _scaled(self, X: Any, groups: Any) -> Sets:
        """Check ``X``, and take it through the steps that act on single points."""
        check_is_fitted(self)
        sets, pipeline = read_new_sets(self, X, groups), self.best_estimator_
        with config_context(transform_output="default"):
            points = Scaling.of(pipeline).transform(sets.points)
            if "landmarks" in pipeline.named_steps:
                points = pipeline["landmarks"].transformer_.transform(points)
        return replace(sets, points=points)

    def _embeddings(self) -> list[SetEmbedding]:
        return [
            one for _, one in self.best_estimator_.steps if type(one) is SetEmbedding
        ]

    def _last_input(self, X: Any, groups: Any) -> tuple[Sets, Any]:
        """Return the scaled sets, and what the last step takes: one sample a set."""
        sets = self._scaled(X, groups)
        inputs = sets.points
        if sets.n_sets < len(sets.rows):
            rows = inputs[sets.rows_at(slice(None))]
            inputs = LoadedSets(split_rows(rows, sets.pointers))
        for embedding in self._embeddings():
            inputs = embedding._transform(inputs)
        return sets, inputs

    def _point_scores(self, X: Any) -> Any:
        if answers_in_passes(X):
            return answer_by_pass(self, "point_scores", X)
        sets = self._scaled(X, None)
        scores = self._scores_of_points(sets)
        return sets.like_input(scores[:, 0] if scores.shape[1] == 1 else scores)

    def _scores_of_points(self, sets: Sets) -> Floats:
        """Return a row for each point of the scaled sets, set by set."""
        model = self.best_estimator_[-1]
        if embeddings := self._embeddings():
            return embedded_point_scores(sets, embeddings, model)
        scores = model.point_scores(sets.points).reshape(len(sets.rows), -1)
        return scores[sets.rows] @ by_class(model).T
