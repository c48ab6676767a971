"""The fit that the set SVMs share: check, reduce, solve, store and warn."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags

from .._common.arrays import Floats
from .._common.convergence import warn_caller, warn_if_unconverged
from .._common.dask_input import collected_together, is_partitioned
from .._common.feature_names import match_features
from .._common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_real,
    check_verbose,
    seed_from,
)
from .._set_data._sets import Sets, read_sets
from .._set_data._targets import Targets, read_targets
from ._kernels import choose_kernel, kernel_precision, row_major
from ._multiclass import list_subproblems, pack_weights, unpack_weights
from ._objects import compare_objects, holds_objects, keep_objects, read_objects
from ._predict._classes import ClassPredictor
from ._predict._linear import drop_unused_columns
from ._predict._predictor import SetPredictor
from ._reductions._hard_margin import solve_hard_margin
from ._reductions._repeats import solve_without_repeats
from ._solver import Kernel
from ._solver._subproblems import REST, Problem, Settings, Solutions, Solver, Weights

# What max_iter=-1 stands for; no fit gets this far.
_NO_LIMIT = 2**31 - 1
# A loss within this fraction of the constant model's differs from it by rounding.
_ROUNDING = 1e-12
# A warning names no more models than this.
_MOST_NAMED = 5


class BaseSetSVM(SetPredictor):
    _n_points: int

    @abstractmethod
    def _read_targets(
        self, sets: Sets, y: Any, sample_weight: Any, C: float
    ) -> Targets:
        """Check ``y`` and the weights."""

    @abstractmethod
    def _plan(self, targets: Targets) -> tuple[Solver, bool]:
        """Return how to fit the models, and whether classes meet one against one."""

    @abstractmethod
    def _constant_loss(self, problem: Problem, fit_intercept: bool) -> Floats:
        """Return each subproblem's least loss with w = 0."""

    @abstractmethod
    def _collapse_remedy(self) -> str:
        """Say why a fit to sets may end at w = 0, and what to do about it."""

    def _has_hard_margin(self) -> bool:
        return False

    def _check_epsilon(self) -> float | None:
        return None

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
            With a callable kernel, the rows may be strings or any other objects.
            A linear `SetSVC` or `SetSVR` leaves Dask data in its partitions.
        y : array-like of shape (n_samples,)
            The labels, or for regression the numbers.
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
        self._warn(*self._fit(X, y, sample_weight, groups))
        return self

    def _fit_silently(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> bool:
        """Fit without a warning, as a search must; say if every model converged."""
        return bool(self._fit(X, y, sample_weight, groups)[2].converged.all())

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Problem, Settings, Solutions]:
        hard_margin = self._has_hard_margin()
        C = 1.0 if hard_margin else check_real("C", self.C, above=0)
        may_stay = is_partitioned(X) and groups is None and not hard_margin
        if may_stay and (fitted := self._fit_partitions(X, y, sample_weight, C)):
            return fitted
        X, y, sample_weight, groups = collected_together(X, y, sample_weight, groups)
        of_objects = callable(self.kernel) and holds_objects(X)
        sets = read_objects(X, groups) if of_objects else read_sets(X, groups)
        targets = self._read_targets(sets, y, sample_weight, C)
        solve, one_vs_one = self._plan(targets)
        one_vs_one = one_vs_one and len(targets.classes) > 2
        if of_objects:
            points = compare_objects(self.kernel, X, slice(0, len(X)), X)
        else:
            points = row_major(sets.points)
        kernel = choose_kernel(self.kernel, self.gamma, self.degree, self.coef0, points)
        settings = self._check_settings(
            Kernel("precomputed") if of_objects else kernel, targets.classes, points
        )
        narrow, columns = points, None
        if not callable(kernel.name):
            narrow, columns = drop_unused_columns(points)
        problem = self._pose(narrow, sets, targets, one_vs_one)

        solve = partial(solve_without_repeats, solve)
        if hard_margin:
            solve = partial(solve_hard_margin, solve)
        start = self._last_weights(len(sets.rows), targets.classes, one_vs_one)
        solutions = solve(problem, settings, start)
        if not np.isfinite(solutions.objective + solutions.gap).all():
            warn_if_unconverged(settings.name, solutions.outcomes(), settings.tol)

        # Nothing is stored until now, so a failed fit leaves the last model whole.
        if of_objects:
            for name in ("n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
        else:
            match_features(self, sets.named)
        self._objects = keep_objects(X) if of_objects else None
        self._n_points, self._kernel_fields = len(sets.rows), dict(vars(kernel))
        self._store(problem, settings, solutions, targets, one_vs_one, points, columns)
        return problem, settings, solutions

    def _pose(
        self, points: Any, sets: Sets, targets: Targets, one_vs_one: bool
    ) -> Problem:
        return Problem(
            points,
            sets.rows,
            sets.pointers,
            targets.codes,
            targets.bounds,
            list_subproblems(len(targets.classes), one_vs_one),
            targets=targets.values,
            epsilon=self._check_epsilon(),
        )

    def _fit_partitions(
        self, X: Any, y: Any, sample_weight: Any, C: float
    ) -> tuple[Problem, Settings, Solutions] | None:
        """Fit to Dask data where it lies, or return None if it must be collected."""
        return None

    def _store(
        self,
        problem: Problem,
        settings: Settings,
        solutions: Solutions,
        targets: Targets,
        one_vs_one: bool,
        points: Any,
        columns: NDArray[np.intp] | None = None,
    ) -> None:
        if targets.values is None:
            self.classes_, self.class_weight_ = targets.classes, targets.class_weight
        self.support_, self.n_support_, self.dual_coef_ = pack_weights(
            solutions.weights, problem, len(targets.classes), one_vs_one
        )
        precomputed = settings.kernel.name == "precomputed"
        self.support_vectors_ = (
            np.empty((0, 0)) if precomputed else points[self.support_]
        )
        self.intercept_ = solutions.intercept
        self._coef = self._coef_columns = None
        if solutions.coef is not None:
            # A sparse row reads a few columns, so those are kept together.
            order: Any = "F" if sparse.issparse(points) else "C"
            self._coef = np.asarray(solutions.coef, order=order)
            self._coef_columns = columns
        self._one_vs_one = one_vs_one
        self._expands_linear = self._expansion_beats_coef()
        self._store_record(solutions)

    def _check_settings(
        self, kernel: Kernel, classes: NDArray[Any], points: Any
    ) -> Settings:
        unlimited = check_integer("max_iter", self.max_iter) == -1
        if not unlimited and self.max_iter < 1:
            raise ValueError(
                f"max_iter must be at least 1, or -1 for no limit; got {self.max_iter}."
            )
        return Settings(
            kernel=kernel,
            fit_intercept=check_flag("fit_intercept", self.fit_intercept),
            tol=check_real("tol", self.tol, at_least=0),
            max_iter=_NO_LIMIT if unlimited else min(int(self.max_iter), _NO_LIMIT),
            cache_size=check_real("cache_size", self.cache_size, above=0),
            shrinking=check_flag("shrinking", getattr(self, "shrinking", True)),
            seed=seed_from(self.random_state),
            n_jobs=check_n_jobs(getattr(self, "n_jobs", None)),
            verbose=check_verbose(self.verbose),
            name=type(self).__name__,
            classes=classes,
            kernel_precision=kernel_precision(kernel, points),
        )

    def _last_weights(
        self, n_points: int, classes: NDArray[Any], one_vs_one: bool
    ) -> Weights | None:
        """Return the weights to start from, if the last fit's points can be matched."""
        if not (
            check_flag("warm_start", self.warm_start)
            and self.__sklearn_is_fitted__()
            and self._n_points == n_points
            and self._one_vs_one == one_vs_one
            and getattr(self, "classes_", classes).tolist() == classes.tolist()
        ):
            return None
        support, dual_coef = np.asarray(self.support_), np.asarray(self.dual_coef_)
        return unpack_weights(support, self.n_support_, dual_coef, one_vs_one)

    def _store_record(self, solutions: Solutions) -> None:
        self.objective_ = per_problem(solutions.objective, float)
        self.dual_gap_ = per_problem(solutions.gap, float)
        self.n_iter_ = per_problem(solutions.n_iter, int)
        self.history_ = per_problem(solutions.histories, np.asarray)

    def _warn(self, problem: Problem, settings: Settings, solutions: Solutions) -> None:
        if not solutions.converged.all():
            warn_if_unconverged(settings.name, solutions.outcomes(), settings.tol)
        indefinite = settings.kernel.name == "sigmoid"
        # On a table, w = 0 only says that no model beats the best constant.
        on_table = len(problem.rows) == len(problem.codes)
        if (on_table and not indefinite) or np.inf == self.C:
            return
        # If w = 0 is optimal, then at any C no model has less loss than a constant.
        constant_loss = self._constant_loss(problem, settings.fit_intercept)
        collapsed = solutions.loss >= (1 - _ROUNDING) * constant_loss
        collapsed &= solutions.converged & (solutions.objective > 0)
        if not collapsed.any():
            return
        where = name_models(collapsed, problem, settings)
        if indefinite:
            warn_caller(
                f"{settings.name} collapsed{where}: it fits the training data no "
                "better than a constant does. The sigmoid kernel is not convex; "
                "standardise the data, lower gamma or use 'rbf'."
            )
        else:
            warn_caller(
                f"{settings.name} collapsed to w = 0{where}: it fits the training sets "
                f"no better than a constant does. {self._collapse_remedy()}"
            )


class BaseSetClassifier(ClassPredictor, BaseSetSVM):
    def _has_hard_margin(self) -> bool:
        return isinstance(self.C, Real) and np.inf == self.C

    def _read_targets(
        self, sets: Sets, y: Any, sample_weight: Any, C: float
    ) -> Targets:
        return read_targets(sets, y, sample_weight, self.class_weight, C)

    def _constant_loss(self, problem: Problem, fit_intercept: bool) -> Floats:
        totals = np.bincount(problem.codes + 1, problem.bounds)[1:]
        positive, negative = problem.subproblems.T
        one = totals[positive]
        other = np.where(negative == REST, totals.sum() - one, totals[negative])
        return 2 * np.minimum(one, other) if fit_intercept else one + other


def name_models(
    affected: NDArray[np.bool_], problem: Problem, settings: Settings
) -> str:
    """Name the first few affected models, if there is more than one to name."""
    if len(affected) == 1:
        return ""
    subproblems = problem.subproblems[affected]
    names = [settings.describe(subproblem) for subproblem in subproblems[:_MOST_NAMED]]
    listed = ", ".join(names) + (", ..." if len(subproblems) > _MOST_NAMED else "")
    return f" in {len(subproblems)} of {len(affected)} sub-problems ({listed})"


def per_problem(values: Any, convert_one: Callable[[Any], Any]) -> Any:
    return convert_one(values[0]) if len(values) == 1 else values
