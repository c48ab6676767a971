"""The cross-validated fit: splits, scorers, metadata routing and the refit."""

import inspect
from abc import abstractmethod
from collections.abc import Iterable
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit, check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from .._common.arrays import Floats, as_array, as_floats, check_sample_weight
from .._common.convergence import warn_caller
from .._common.dask_input import collected_together, is_partitioned
from .._common.parameters import check_flag, check_generator, check_n_jobs
from ._base import BaseGroupLasso
from ._descriptions import described
from ._input._data import Data
from ._input._settings import AlphaGrid, FitSettings, check_l1_ratio, warn_if_diverged
from ._input._targets import Target
from ._partitioned._dataset import PartitionedDataset
from ._partitioned._scores import PartitionedScoring
from ._partitioned._search import PartitionedSearch, split_as_given, split_in_runs
from ._partitioned._sums import Subset
from ._search._choice import choose, mean_and_error
from ._search._dataset import Dataset
from ._search._fitted_path import FittedPath, Packed
from ._search._folds import Fold, FoldResult, read_folds
from ._search._held_out import PathScoring
from ._search._in_memory import MemorySearch
from ._search._scoring import Scoring
from ._search._units import warn_if_units_hide_columns

Metadata = dict[str, Any]


class CrossValidatedFit(BaseGroupLasso):
    l1_ratio: Any
    alphas: Any
    eps: float
    cv: Any
    scoring: Any
    one_standard_error: bool
    n_jobs: int | None
    random_state: Any

    _plain_type: type[BaseGroupLasso]

    @abstractmethod
    def _own_scoring(self, target: Target, metadata: Metadata) -> PathScoring | None:
        """Return the built-in scoring that ``scoring`` asks for, if it is one."""

    @described
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Score the grid on every fold, then fit the chosen model on all the data.

        Parameters
        ----------
        {X, y, search_weight, offset, params}

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._search(X, y, sample_weight, params, offset=offset)

    def _search(
        self, X: Any, y: Any, sample_weight: Any, params: Metadata, **by_row: Any
    ) -> Self:
        name = type(self).__name__
        ratios = self._l1_ratios()
        grid = AlphaGrid.parse(self.alphas, self.eps)
        one_standard_error = check_flag("one_standard_error", self.one_standard_error)
        n_jobs = check_n_jobs(self.n_jobs)
        # A plain function may look at the test rows themselves.
        sees_rows = callable(self.scoring) and not self._scorer_makes_requests()
        lazy = {key: value for key, value in params.items() if is_partitioned(value)}
        prepared = None
        if not sees_rows:
            prepared = self._prepare_partitions(
                X, y, sample_weight, offset=by_row["offset"], **lazy
            )
        task = name, ratios, grid
        dataset: Dataset
        if prepared:
            dataset, _, settings = design, _, _ = prepared
            search, alphas, results = design.partitions.in_fixed_order(
                partial(self._score_partitions, design, settings, params, task)
            )
        else:
            X, y, sample_weight, *others = collected_together(
                X, y, sample_weight, *by_row.values(), *params.values()
            )
            params = dict(zip(params, others[len(by_row) :], strict=True))
            by_row = dict(zip(by_row, others, strict=False))
            dataset, target, settings = self._prepare(X, y, sample_weight, **by_row)
            dataset.check_finite()  # a fold's solver would number the rows differently
            folds, scoring = self._plan(dataset.at_hand, target, sample_weight, params)
            search = MemorySearch(dataset.at_hand, settings, folds, scoring, n_jobs)
            alphas, results = self._score_grid(search, dataset, settings, *task)
        n_folds = len(results) // len(ratios)
        if lacking := sum(result.lacks_class for result in results[:n_folds]):
            warn_caller(
                f"In {lacking} of {n_folds} folds the training rows lack a class, "
                "which gets probability 0 there. A stratified cv avoids this if every "
                "class has enough samples."
            )
        scores = np.array([result.scores for result in results])
        scores = scores.reshape(len(ratios), n_folds, -1).transpose(0, 2, 1).copy()
        chosen = row, step = choose(scores, one_standard_error)

        alpha, l1_ratio = float(alphas[chosen]), ratios[row]
        solution, path, seen = search.refit(name, l1_ratio, alphas[row], step)
        outcomes = [outcome for result in results for outcome in result.outcomes]
        settings.warn_if_unconverged(name, outcomes + path.outcomes)
        settings.warn_if_separated(name, solution.separated)
        warn_if_diverged(name, solution, alpha)
        if not settings.standardize:
            warn_if_units_hide_columns(name, settings, *seen, l1_ratio, alphas[row, -1])
        if len(ratios) == 1:  # several grids must keep one length
            kept = slice(max(path.n_finite, step + 1))
            path, alphas, scores = path.part(kept), alphas[:, kept], scores[:, kept]
        self._store(settings, solution, dataset.at_hand)
        self._store_path(settings, path)
        self.alpha_, self.l1_ratio_ = alpha, l1_ratio
        self.alphas_ = alphas if len(ratios) > 1 else alphas[0]
        self.cv_scores_ = scores if len(ratios) > 1 else scores[0]
        self.best_score_ = float(mean_and_error(scores)[0][chosen])
        return self

    def _score_grid(
        self,
        search: MemorySearch | PartitionedSearch,
        dataset: Dataset,
        settings: FitSettings,
        name: str,
        ratios: list[float],
        grid: AlphaGrid,
    ) -> tuple[Floats, list[FoldResult]]:
        """Return the alphas by l1_ratio, and the results of the folds."""
        alphas = np.array(
            [grid.below(partial(dataset.alpha_max, settings, one)) for one in ratios]
        )
        return alphas, search.score(name, ratios, alphas, self._plain_estimator())

    def _score_partitions(
        self,
        design: PartitionedDataset,
        settings: FitSettings,
        params: Metadata,
        task: tuple[str, list[float], AlphaGrid],
    ) -> tuple[MemorySearch | PartitionedSearch, Floats, list[FoldResult]]:
        design = design.all_rows()  # a search that begins again must know nothing
        plan = self._plan_for_partitions(design, settings, params)
        search = PartitionedSearch(design, settings, *plan)
        return search, *self._score_grid(search, design, settings, *task)

    def _plan(
        self, data: Data, target: Target, sample_weight: Any, params: Metadata
    ) -> tuple[list[Fold], Scoring | PathScoring]:
        if sample_weight is not None:
            sample_weight = check_sample_weight(sample_weight, len(data.y))
        for_splitter, for_scorer = self._route(sample_weight, params)
        for_splitter = _with_row_groups_checked(for_splitter, len(data.y))
        folds = read_folds(self._split(data.X, target, for_splitter), len(data.y))
        own = self._own_scoring(target, for_scorer)
        return folds, own or self._scoring_by_row(target, for_scorer)

    def _scoring_by_row(self, target: Target, metadata: Metadata) -> Scoring:
        scorer, offset = self._scorer(), target.offset
        if offset is not None and "offset" in inspect.signature(scorer).parameters:
            metadata = metadata | {
                "offset": offset[:, 0] if offset.shape[1] == 1 else offset
            }
            offset = None
        return Scoring(scorer, target.values, metadata, offset)

    def _plan_for_partitions(
        self,
        design: PartitionedDataset,
        settings: FitSettings,
        params: Metadata,
    ) -> tuple[list[Subset], PartitionedScoring]:
        """Only other splitters than the default one bring y here."""
        sample_weight = design.partitions.given["sample_weight"]
        for_splitter, for_scorer = self._route(sample_weight, params)
        subsets = scorer = None
        if isinstance(self.cv, Integral | None) and self.random_state is None:
            subsets = split_in_runs(design, check_cv(self.cv).get_n_splits())
        if subsets is None:
            if not _ignores_row_order(self.cv):
                design.refuse_if_reordered("cv makes its own folds")
            for_splitter = design.in_memory(for_splitter)
            X, target = (
                np.empty((len(design.y), 0)),
                design.target._replace(values=design.y),
            )
            for_splitter = _with_row_groups_checked(for_splitter, len(X))
            subsets = split_as_given(design, self._split(X, target, for_splitter))
        # A named score has no class weights, unlike the loss.
        has_factors = getattr(self, "class_weight", None) is not None
        is_own = self._own_scoring(design.target, {}) and not has_factors
        if self.scoring is not None and not is_own:
            scorer = self._scorer()
        scores = PartitionedScoring(design, settings, self.scoring, scorer, for_scorer)
        return subsets, scores

    def _scorer(self) -> Any:
        return check_scoring(self._plain_estimator(), self.scoring)

    def _store_path(self, settings: FitSettings, path: FittedPath) -> None:
        # Without the columns that never enter, a wide model stays small.
        self._coef_path: Any = tuple(path.coef)
        self._norms_path = path.group_norms(settings)
        intercepts = path.intercept.T
        self.intercept_path_ = intercepts[0] if settings.flat_target else intercepts

    @property
    def coef_path_(self) -> NDArray[np.float64]:
        """The coefficients on all the data, with a last axis for the alphas."""
        if not hasattr(self, "_coef_path"):
            raise AttributeError("coef_path_ is set by fit.")
        coefs = np.moveaxis(Packed(*self._coef_path).dense(), 0, -1)
        return coefs.reshape(*self.coef_.shape, -1)

    def _l1_ratios(self) -> list[float]:
        if isinstance(self.l1_ratio, Real | str) or self.l1_ratio is None:
            return [check_l1_ratio(self.l1_ratio)]
        ratios = as_floats(self.l1_ratio, "l1_ratio")
        if ratios.ndim != 1 or not ratios.size:
            raise ValueError(
                f"l1_ratio must be a number or a flat list, got {self.l1_ratio!r}."
            )
        return [check_l1_ratio(ratio) for ratio in ratios]

    def _plain_estimator(self) -> Any:
        """Return the estimator without CV, to hold a fold's fit for the scorer."""
        plain = self._plain_type()
        shared = plain.get_params().keys() & self.get_params(deep=False).keys()
        return plain.set_params(**{key: getattr(self, key) for key in shared})

    def _route(self, sample_weight: Any, params: Metadata) -> tuple[Metadata, Metadata]:
        """Return the metadata for the splitter and that for the scorer."""
        scoring = self.scoring
        if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
            raise TypeError(
                f"scoring must be None, one name or a callable, got {scoring!r}."
            )
        weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **weighted, **params)
            for_splitter = routed["splitter"]["split"] if self._has_splitter() else {}
            if self._scorer_makes_requests():
                return for_splitter, dict(routed["scorer"]["score"])
        elif unknown := sorted(params.keys() - {"groups"}):
            advice = (
                " To pass it to cv or scoring, call "
                "sklearn.set_config(enable_metadata_routing=True)."
            ) * (self._has_splitter() or self._scorer_makes_requests())
            raise TypeError(f"fit got the unexpected argument {unknown[0]!r}.{advice}")
        else:
            for_splitter = params
        if weighted and callable(scoring) and not _takes_sample_weight(scoring):
            warn_caller(
                "scoring takes no sample_weight, so held-out scores are unweighted."
            )
            return for_splitter, {}
        return for_splitter, weighted

    def _has_splitter(self) -> bool:
        return hasattr(self.cv, "split") and not isinstance(self.cv, str)

    def _scorer_makes_requests(self) -> bool:
        return hasattr(self.scoring, "get_metadata_routing")

    def _split(self, X: Any, target: Target, metadata: Metadata) -> Iterable[Any]:
        splitter = check_cv(self.cv, target.values, classifier=is_classifier(self))
        if self.random_state is not None and isinstance(self.cv, Integral | None):
            rng = check_generator(self.random_state)
            splitter = type(splitter)(splitter.n_splits, shuffle=True, random_state=rng)
        return splitter.split(X, target.values, **metadata)

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how ``fit`` passes metadata to the splitter and the scorer.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            The routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if self._has_splitter():
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        if self._scorer_makes_requests():
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=self.scoring, method_mapping=mapping)
        return router


def _ignores_row_order(cv: Any) -> bool:
    """Say whether its folds serve their purpose in any order of a partition's rows."""
    return isinstance(cv, Integral | None) or (
        type(cv).__module__.startswith("sklearn.")
        and not isinstance(cv, PredefinedSplit | TimeSeriesSplit)
    )


def _takes_sample_weight(scorer: Any) -> bool:
    return any(
        parameter.name == "sample_weight" or parameter.kind is parameter.VAR_KEYWORD
        for parameter in inspect.signature(scorer).parameters.values()
    )


def _with_row_groups_checked(metadata: Metadata, n_samples: int) -> Metadata:
    if metadata.get("groups") is None:
        return metadata
    ids = as_array(metadata["groups"], "groups")
    if ids.shape[:1] != (n_samples,):
        raise ValueError(
            f"The groups passed to fit are for the splitter, one per row "
            f"({n_samples}), but have shape {ids.shape}. Groups of columns are "
            "a parameter of the constructor."
        )
    return {**metadata, "groups": ids.ravel() if ids.size == n_samples else ids}
