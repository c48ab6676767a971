"""The support vector machine for sets that one point can make positive."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .._common.convergence import warn_if_unconverged, warn_unconverged
from .._common.dask_input import collected_together
from .._common.feature_names import match_features
from .._common.parameters import check_flag, check_integer, check_real
from .._set_data._excerpts import Excerpt
from .._set_data._forms import pointers_for
from .._set_data._passes import SetStream, needs_passes
from .._set_data._sets import Sets, read_sets
from .._set_data._targets import Targets
from ._base import BaseSetClassifier, name_models, per_problem
from ._kernels import choose_kernel
from ._multiclass import list_subproblems
from ._objects import holds_objects
from ._reductions._repeats import solve_without_repeats
from ._solver import DEFAULT_MAX_ITER, Kernel
from ._solver._solve import solve_in_batches
from ._solver._subproblems import Problem, Settings, Solutions, Solver
from ._witnesses._passes import (
    first_excerpt,
    pays_to_screen,
    pays_to_shortlist,
    sample_for_start,
    screened,
    solve_by_passes,
)
from ._witnesses._rounds import fit_witnesses

Fit = tuple[Problem, Settings, Solutions]


class MultipleInstanceSVC(BaseSetClassifier):
    r"""Support vector classifier for sets that are positive if any one point is.

    This is MI-SVM (Andrews, Tsochantaridis and Hofmann, 2002). A set's score is the
    highest score of its points:

    .. math::

        \min_{w, b}\; \frac12 \|w\|^2
        + C \sum_i s_i \max\bigl(0, 1 - y_i \max_k (w \cdot x_{ik} + b)\bigr)

    Each round takes the highest-scoring point of every positive set as its witness and
    solves the convex problem of :class:`SetSVC` on the witnesses and the negative sets.
    The objective never rises, but it is not convex: the result is a local optimum, from
    the better of two starts. More than two classes are fitted one against the rest.

    Sets may be memory maps or other lazy arrays, or a Dask bag. They are then read one
    at a time, in a few passes, and the result is certified on all their points.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss; smaller values regularise more. ``np.inf`` asks for a
        hard margin, and is an error if no witnesses are found that allow one.
    kernel : str or callable, default="linear"
        "linear", "rbf", "poly", "sigmoid", "precomputed", or a function ``k(A, B)``
        that returns the kernel values between the rows of two tables, or between the
        items of two lists of strings or other objects. With "precomputed", a point is
        its row of kernel values against all training points.
    gamma : {"scale", "auto"} or float, default="scale"
        The coefficient of "rbf", "poly" and "sigmoid". "scale" is
        ``1 / (n_features * points.var())`` over all points; "auto" is
        ``1 / n_features``.
    degree : int, default=3
        The degree of "poly".
    coef0 : float, default=0.0
        The constant term of "poly" and "sigmoid".
    fit_intercept : bool, default=True
        Whether to fit b, which is not penalised.
    class_weight : dict or "balanced", default=None
        Multiplies the weights of each class's sets. "balanced" gives every class the
        same total weight.
    pos_label : label or list of labels, default=None
        The classes that have witnesses. With two classes, None means ``classes_[1]``,
        and scores are positive for ``classes_[1]`` whichever you choose. With more
        classes, None means all of them. A list may leave out one class, such as
        "healthy" beside several diseases. A set then belongs to that class if it has no
        witness of another, and its score for that class is the lowest score of its
        points.
    tol : float, default=1e-4
        A round ends when its duality gap is at most `tol` times its objective.
    max_iter : int, default=100000
        The most sweeps over the sets in one round; -1 for no limit.
    max_rounds : int, default=100
        The most rounds from each start, and the most passes. `fit` warns if the
        witnesses have not settled by then.
    cache_size : float, default=200
        The most megabytes of kernel values to keep, for each model being fitted.
    warm_start : bool, default=False
        Let the last fit choose the first witnesses, if it had the same classes and as
        many points. This can lead to another local optimum. It has no effect on lazy
        sets.
    n_jobs : int, default=None
        How many models to fit at once, where there are more than two classes, and how
        many threads share a pass over the sets.
    random_state : int or RandomState, default=None
        Seeds the order in which sets are visited. None is a fixed order.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have positive weight.
    class_weight_ : ndarray of shape (n_classes,)
        The factor of each class.
    coef_ : ndarray of shape (n_models, n_features)
        The weights w; linear kernel only. Two classes have one model, more have one
        each.
    intercept_ : ndarray of shape (n_models,)
        The intercepts b.
    support_ : ndarray of shape (n_SV,)
        The rows of the support vectors in a 2-D `X`, or in ``np.vstack(X)``, by class.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_SV, n_features)
        Those points. Empty for a precomputed kernel, and for strings.
    n_support_ : ndarray of shape (n_classes,)
        The number of support vectors in each class.
    dual_coef_ : ndarray of shape (n_models, n_SV)
        The signed dual weights.
    objective_ : float or ndarray of shape (n_models,)
        The objective of the fitted model.
    round_objectives_ : ndarray of shape (n_rounds,), or a list of them
        The least objective so far, after each of the last `max_rounds` rounds. A fit by
        passes lists only the rounds that a pass certified.
    dual_gap_ : float or ndarray of shape (n_models,)
        The duality gap of the last convex step. It bounds what could be gained with
        these witnesses, not with others.
    n_iter_ : int or ndarray of shape (n_models,)
        The sweeps taken in all rounds.
    history_ : structured ndarray, or a list of them
        The objective, the gap and the work done during the last convex step. If the
        round before had a better model, that one is kept and `dual_gap_` is smaller.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    SetSVC : For sets whose points all share the set's label.

    References
    ----------
    .. [1] I. V. Konnov, "An Adaptive Partial Linearization Method for Optimization
       Problems on Product Sets", section 6.1.
    .. [2] S. Andrews, I. Tsochantaridis and T. Hofmann, "Support Vector Machines for
       Multiple-Instance Learning", NIPS 2002.

    Examples
    --------
    >>> from sklearn_adapl import MultipleInstanceSVC
    >>> sets = [[[0, 0], [1, 0]], [[0, 1]], [[0, 0], [4, 4]], [[5, 3], [1, 1], [0, 1]]]
    >>> model = MultipleInstanceSVC().fit(sets, [0, 0, 1, 1])
    >>> model.predict(sets)
    array([0, 0, 1, 1])
    >>> model.deciding_points(sets[2:])
    array([1, 0])
    """

    def __init__(
        self,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "linear",
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        fit_intercept: bool = True,
        class_weight: Mapping[Any, float] | str | None = None,
        *,
        pos_label: Any = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        max_rounds: int = 100,
        cache_size: float = 200,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.pos_label = pos_label
        self.tol = tol
        self.max_iter = max_iter
        self.max_rounds = max_rounds
        self.cache_size = cache_size
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _aggregation(self) -> str:
        return "min" if self._mirrored else "max"

    def _plan(self, targets: Targets) -> tuple[Solver, bool]:
        fit_one = partial(
            fit_witnesses,
            max_rounds=check_integer("max_rounds", self.max_rounds, at_least=1),
            negative=self._negative_class(targets.classes),
        )
        return partial(solve_in_batches, fit_one), False

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Fit:
        named = isinstance(self.kernel, str)
        if not (named and self.kernel == "precomputed") and not self._has_hard_margin():
            if groups is None and needs_passes(X):
                stream = SetStream(X, self, y=y, sample_weight=sample_weight)
                y, sample_weight = stream.by_set.values()
                if not stream.is_small:
                    return self._fit_stream(stream, y, sample_weight)
                X = stream.loaded()
            X, y, sample_weight, groups = collected_together(
                X, y, sample_weight, groups
            )
            warm_start = check_flag("warm_start", self.warm_start)
            resumes = warm_start and self.__sklearn_is_fitted__()
            if not resumes and (named or not holds_objects(X)):
                sets = read_sets(X, groups)
                if pays_to_shortlist(np.diff(sets.pointers)):
                    stream = SetStream.of_sets(sets, self)
                    return self._fit_stream(stream, y, sample_weight)
        return super()._fit(X, y, sample_weight, groups)

    def _fit_stream(
        self,
        stream: SetStream,
        y: Any,
        sample_weight: Any,
        shortlist: Excerpt | None = None,
    ) -> Fit:
        """Fit by passes. A search that has a ``shortlist`` spares the first ones."""
        C, sets = check_real("C", self.C, above=0), stream.outline
        targets = self._read_targets(sets, y, sample_weight, C)
        solve = partial(solve_without_repeats, self._plan(targets)[0])
        subproblems = list_subproblems(len(targets.classes), False)
        places = np.arange(sets.n_sets + 1)
        whole = Problem(
            None, places[:-1], places, targets.codes, targets.bounds, subproblems
        )
        directions = _directions(subproblems, self._negative_class(targets.classes))
        parameters = self.kernel, self.gamma, self.degree, self.coef0
        if shortlist is None:
            overview = sample_for_start(stream, whole)
            sample, moments = overview.sample, overview.moments.of_all_values()
            kernel = choose_kernel(*parameters, sample.points, moments)
            settings = self._check_settings(kernel, targets.classes, sample.points)
            shortlist = first_excerpt(stream, sample, kernel, whole, directions)
        else:
            kernel = choose_kernel(*parameters, shortlist.points)
            settings = self._check_settings(kernel, targets.classes, shortlist.points)
        excerpt, problem, solutions = solve_by_passes(
            solve, stream, shortlist, whole, settings, directions, self.max_rounds
        )
        if not np.isfinite(solutions.objective + solutions.gap).all():
            warn_if_unconverged(settings.name, solutions.outcomes(), settings.tol)

        match_features(self, stream.columns_of(excerpt.points))
        self._objects, self._kernel_fields = None, dict(vars(kernel))
        self._n_points = int(stream.sizes.sum())
        self._store(problem, settings, solutions, targets, False, excerpt.points)
        entries = pointers_for(stream.sizes)[excerpt.owners] + excerpt.places
        support = entries[self.support_]
        self.support_ = support if sets.grouping is None else sets.rows[support]
        return problem, settings, solutions

    def _set_scores(self, sets: Sets) -> Iterator[Floats]:
        """Let single precision pick the few points of large sets to score exactly."""
        kernel = Kernel(**self._kernel_fields)
        if kernel.name == "rbf" and pays_to_screen(sets):
            weights = self._directions()[:, None] * self.dual_coef_
            sets = screened(sets, kernel, self.support_vectors_, weights)
        return super()._set_scores(sets)

    def _renumber_support(self, rows: Indices, n_points: int) -> None:
        """Let a warm start find the support vectors in these rows of other points."""
        self.support_, self._n_points = rows, n_points

    def _directions(self) -> Floats:
        """Return -1 for each model that gives a set its lowest score, and else 1."""
        subproblems = list_subproblems(len(self.classes_), False)
        return _directions(subproblems, 1 if self._mirrored else self._reversed_model)

    def _collapse_remedy(self) -> str:
        return (
            "The witnesses lie within the convex hulls of the negative sets. Try a "
            "kernel such as 'rbf' or class_weight='balanced', and check pos_label. If "
            "C or the data is tiny, raise C or rescale."
        )

    def _negative_class(self, classes: NDArray[Any]) -> int | None:
        """Return the position of the class that has no witnesses, if one is named."""
        if self.pos_label is None:
            return None
        labels, given = classes.tolist(), self.pos_label
        given = list(given) if isinstance(given, list | np.ndarray) else [given]
        others = [code for code, label in enumerate(labels) if label not in given]
        is_known = len(given) + len(others) == len(labels)
        if not (is_known and (len(labels) == 2) <= len(others) <= 1):
            raise ValueError(
                "pos_label must be None or one of two classes, or list all classes but "
                f"one. It is {self.pos_label!r} and the classes in y are {labels}."
            )
        return others[0] if others else None

    def _store_record(self, solutions: Solutions) -> None:
        super()._store_record(solutions)
        negative, is_binary = (
            self._negative_class(self.classes_),
            len(self.classes_) == 2,
        )
        self._mirrored = is_binary and negative == 1
        self._reversed_model = None if is_binary else negative
        self.round_objectives_ = per_problem(solutions.round_objectives, np.asarray)

    def _warn(self, problem: Problem, settings: Settings, solutions: Solutions) -> None:
        super()._warn(problem, settings, solutions)
        unsettled = ~np.asarray(solutions.witnesses_settled)
        if unsettled.any():
            warn_unconverged(
                settings.name,
                f"the witnesses had not settled after max_rounds={self.max_rounds} "
                "rounds",
                "Raise max_rounds.",
                name_models(unsettled, problem, settings),
            )


def _directions(subproblems: Indices, negative: int | None) -> Floats:
    return np.where(subproblems[:, 0] == negative, -1.0, 1.0)
