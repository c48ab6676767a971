"""The fit that the set classifiers share: check, split, solve, store and warn."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from .._common.convergence import warn_if_unconverged
from .._common.feature_names import match_features
from .._common.parallel import parallel_map
from .._common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_real,
    check_verbose,
    draw_seed,
)
from ..engine._progress import Progress
from ._binary import BinaryFit, BinaryProblem, Model, Settings
from ._forms import Indices
from ._kernels import choose_kernel, row_major
from ._multiclass import Contest, Floats, list_contests, merge_support
from ._predictor import SetPredictor
from ._sets import Sets, read_sets
from ._solver import Kernel
from ._targets import Targets, read_targets

Method = Callable[[BinaryProblem, Settings, Model | None, str], BinaryFit]

# With more problems than this, verbose=1 only counts them.
_MOST_PROBLEMS_SHOWN = 10


class BaseSetClassifier(SetPredictor):
    _collapse_remedy: str
    _n_points: int

    @abstractmethod
    def _plan(self, targets: Targets) -> tuple[Method, bool]:
        """Return how to fit one problem, and whether classes meet one against one."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        precomputed = isinstance(self.kernel, str) and self.kernel == "precomputed"
        tags.input_tags.pairwise = precomputed
        tags.input_tags.sparse = not precomputed
        tags.input_tags.three_d_array = not precomputed
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            A set is an array, a frame or a sparse matrix with one row per point. A
            list or object array of sets, or a 3-D array, has one sample per set. A 2-D
            table has one sample per row; without `groups`, each is a set of one point.
        y : array-like of shape (n_samples,)
            The labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Multiplies `C` for each set. A set of weight zero is left out.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`, in any order. `y` and `sample_weight`
            must be constant within a set.

        Returns
        -------
        self
            The fitted estimator.
        """
        C = check_real("C", self.C, above=0)
        sets = read_sets(X, groups)
        sets = replace(sets, points=row_major(sets.points))
        targets = read_targets(sets, y, sample_weight, self.class_weight, C)
        settings = self._check_settings(sets.points)
        method, one_vs_one = self._plan(targets)
        one_vs_one = one_vs_one and len(targets.classes) > 2
        fits = self._fit_all(method, sets, targets, settings, one_vs_one)
        warn_if_unconverged(
            type(self).__name__, [fit.outcome for fit in fits], settings.tol
        )
        # Nothing is stored until now, so a failed fit leaves the last model whole.
        match_features(self, sets.named)
        self._store_model(fits, sets, targets, settings.kernel, one_vs_one)
        self._store_record(fits)
        for warning in self._warnings(fits):
            warnings.warn(warning, stacklevel=2)
        return self

    def _check_settings(self, points: Any) -> Settings:
        return Settings(
            fit_intercept=check_flag("fit_intercept", self.fit_intercept),
            tol=check_real("tol", self.tol, at_least=0),
            max_iter=check_integer("max_iter", self.max_iter, at_least=1),
            cache_size=check_real("cache_size", self.cache_size, above=0),
            # The order of work is no part of the model, so by default it repeats.
            seed=0 if self.random_state is None else draw_seed(self.random_state),
            verbose=check_verbose(self.verbose),
            kernel=choose_kernel(
                self.kernel, self.gamma, self.degree, self.coef0, points
            ),
        )

    def _fit_all(
        self,
        method: Method,
        sets: Sets,
        targets: Targets,
        settings: Settings,
        one_vs_one: bool,
    ) -> list[BinaryFit]:
        name = type(self).__name__
        contests = list_contests(len(targets.classes), one_vs_one)
        last_models = self._last_models(sets, targets, one_vs_one)
        starts = [None] * len(contests) if last_models is None else last_models
        if len(contests) == 1:
            labels, counting = [name], 0
        else:
            labels = [f"{name} {one.describe(targets.classes)}" for one in contests]
            counting = settings.verbose
        if len(contests) > _MOST_PROBLEMS_SHOWN and settings.verbose == 1:
            settings = replace(settings, verbose=0)
        data = (sets.points, sets.rows, sets.pointers, targets.codes, targets.bounds)
        calls = [
            (*data, method, settings, *problem)
            for problem in zip(contests, starts, labels, strict=True)
        ]
        n_jobs = check_n_jobs(self.n_jobs)
        with Progress(name, counting, len(calls), "problems") as progress:
            return parallel_map(_fit_contest, calls, n_jobs, progress)

    def _last_models(
        self, sets: Sets, targets: Targets, one_vs_one: bool
    ) -> list[Model] | None:
        """Return the models to start from, if the last fit's points can be matched."""
        if not (
            check_flag("warm_start", self.warm_start)
            and self.__sklearn_is_fitted__()
            and self._n_points == len(sets.rows)
            and self._one_vs_one == one_vs_one
            and self.classes_.tolist() == targets.classes.tolist()
        ):
            return None
        support = np.asarray(self.support_)
        by_model = np.asarray(self._dual_coef_by_model())
        return [
            Model(support[row != 0], row[row != 0], float(intercept))
            for row, intercept in zip(by_model, self.intercept_, strict=True)
        ]

    def _store_model(
        self,
        fits: list[BinaryFit],
        sets: Sets,
        targets: Targets,
        kernel: Kernel,
        one_vs_one: bool,
    ) -> None:
        models = [fit.model for fit in fits]
        point_codes = np.empty(len(sets.rows), dtype=np.intp)
        point_codes[sets.rows] = targets.codes.repeat(np.diff(sets.pointers))
        support, n_support, dual_coef = merge_support(
            models, point_codes, len(targets.classes), one_vs_one
        )
        self.support_vectors_ = (
            np.empty((0, 0)) if kernel.name == "precomputed" else sets.points[support]
        )
        self.support_, self.n_support_, self.dual_coef_ = support, n_support, dual_coef
        self.classes_ = targets.classes
        self.class_weight_ = targets.class_weight
        self.intercept_ = np.array([model.intercept for model in models])
        linear = kernel.name == "linear"
        self._coef = np.array([model.coef for model in models]) if linear else None
        self._kernel_fields = {f.name: getattr(kernel, f.name) for f in fields(kernel)}
        self._one_vs_one = one_vs_one
        self._n_points = len(sets.rows)

    def _store_record(self, fits: list[BinaryFit]) -> None:
        self.objective_ = per_problem([float(fit.objective) for fit in fits])
        self.dual_gap_ = per_problem([float(fit.gap) for fit in fits])
        self.n_iter_ = per_problem([int(fit.n_iter) for fit in fits])
        self.history_ = per_problem([fit.outcome.history for fit in fits], list)

    def _warnings(self, fits: list[BinaryFit]) -> list[Warning]:
        collapsed = [fit.collapsed for fit in fits]
        if not any(collapsed):
            return []
        if self._kernel_fields["name"] == "sigmoid":
            return [
                UserWarning(
                    f"{type(self).__name__} collapsed{self._where(collapsed)}: it fits "
                    "the training sets no better than a constant does. The sigmoid "
                    "kernel is not convex; standardise the data, lower gamma or use "
                    "'rbf'."
                )
            ]
        message = (
            f"{type(self).__name__} collapsed to w = 0{self._where(collapsed)}: it "
            "fits the training sets no better than a constant does. "
            f"{self._collapse_remedy}"
        )
        return [UserWarning(message)]

    def _where(self, affected: list[bool]) -> str:
        """Name the first few affected problems, if there is more than one to name."""
        if len(affected) == 1:
            return ""
        contests = list_contests(len(self.classes_), self._one_vs_one)
        names = [contests[i].describe(self.classes_) for i in np.flatnonzero(affected)]
        listed = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
        return f" in {len(names)} of {len(affected)} sub-problems ({listed})"


def per_problem(values: list[Any], gather: Callable[[Any], Any] = np.array) -> Any:
    return values[0] if len(values) == 1 else gather(values)


def _fit_contest(
    points: Any,
    rows: Indices,
    pointers: Indices,
    codes: Indices,
    bounds: Floats,
    method: Method,
    settings: Settings,
    contest: Contest,
    start: Model | None,
    label: str,
) -> BinaryFit:
    positive = codes == contest.positive
    negative = codes >= 0 if contest.negative is None else codes == contest.negative
    problem = BinaryProblem(
        points, rows, pointers, np.where(positive, 1.0, -1.0), bounds
    )
    return method(problem.select(positive | negative), settings, start, label)
