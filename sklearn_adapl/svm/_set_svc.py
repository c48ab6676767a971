"""The support vector machine that answers for the worst point of every set."""

from collections.abc import Callable, Mapping
from typing import Any

from .._common.parameters import check_choice, check_flag
from .._set_data._targets import Targets
from ._base import BaseSetClassifier
from ._solver import DEFAULT_MAX_ITER
from ._solver._subproblems import Solver
from ._worst_point import WorstPointSVM

_NO_PAIRS = (
    "decision_function_shape='ovo' needs a model for each pair of classes: fit with "
    "multi_class='ovo'."
)


class SetSVC(WorstPointSVM, BaseSetClassifier):
    r"""Support vector classifier for sets whose points all share the set's label.

    Each set pays the hinge loss of its worst point:

    .. math::

        \min_{w, b}\; \frac12 \|w\|^2
        + C \sum_i s_i \max\bigl(0, 1 - \min_k y_i (w \cdot x_{ik} + b)\bigr)

    Sets of one point give :class:`~sklearn.svm.SVC`. Where the convex hulls of sets of
    different classes overlap too much, the optimum is w = 0, and `fit` warns. `pooling`
    shrinks the hulls: with f the score of a point and p the pooling, a set's loss is

    .. math::

        \max\bigl(0, 1 - (1 - p) \min_k y_i f(x_{ik})
        - p \operatorname{mean}_k y_i f(x_{ik})\bigr)

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss; smaller values regularise more. ``np.inf`` asks for a
        hard margin, and is an error if the classes cannot be separated.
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
    aggregation : {"midrange", "mean", "max", "min"}, default="midrange"
        How the scores of a set's points become the set's score. The sign of the
        midrange, (min + max) / 2, is the label with the smaller loss. It plays no part
        in `fit`, so it can be changed afterwards.
    multi_class : {"ovo", "ovr"}, default="ovo"
        One model per pair of classes, or one per class against the rest.
    tol : float, default=1e-4
        The fit stops when ``dual_gap_ <= tol * objective_``.
    pooling : float, default=0.0
        From 0 to 1: each point moves this share of the way to its set's mean, in the
        kernel's feature space. At 0 a set pays for its worst point, and 1 gives an SVM
        on the sets' mean embeddings [2]_. A set's score is ``1 - pooling`` times its
        `aggregation` plus `pooling` times its mean score.
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        With more than two classes, whether `decision_function` has a column for each
        class or for each pair. "ovo" needs ``multi_class="ovo"``.
    break_ties : bool, default=True
        If classes have equally many votes, whether `predict` takes the one with the
        higher sum of scores. False takes the first, as ``SVC`` does by default.
    shrinking : bool, default=True
        Whether the solver may skip settled sets between its passes over all of them.
        It changes the time, not the model.
    max_iter : int, default=100000
        The most sweeps over the sets, for each model; -1 for no limit.
    cache_size : float, default=200
        The most megabytes of kernel values to keep, for each model being fitted.
    warm_start : bool, default=False
        Start from the last fit, if it had the same classes and as many points.
        It has no effect on a fit in Dask partitions, which starts from a sample.
    n_jobs : int, default=None
        How many models to fit at once, where there are more than two classes.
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
        The weights w; linear kernel only. Two classes have one model, positive for
        ``classes_[1]``. One-vs-one has the models 0 vs 1, 0 vs 2, ..., each positive
        for its first class, as in ``SVC``. Writing into it changes the predictions. If
        sparse `X` leaves most columns unused, the array is built when it is first read.
    intercept_ : ndarray of shape (n_models,)
        The intercepts b.
    support_ : ndarray of shape (n_SV,)
        The rows of the support vectors in a 2-D `X`, or in ``np.vstack(X)``, by class.
        With pooling, all distinct points of a set are among them if any is. On Dask
        data they may take at most a quarter of `cache_size`. Beyond that, each model
        keeps one weighted mean of them for each side, listed here as -1.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_SV, n_features)
        Those points. Empty for a precomputed kernel, and for strings.
    n_support_ : ndarray of shape (n_classes,)
        The number of support vectors in each class.
    dual_coef_ : ndarray of shape (n_classes - 1, n_SV)
        The signed dual weights, laid out as in ``SVC``. One-vs-rest has one row per
        model instead.
    objective_ : float or ndarray of shape (n_models,)
        The objective of the fitted model.
    dual_gap_ : float or ndarray of shape (n_models,)
        An upper bound on how far `objective_` is above the optimum. If the kernel is
        not positive semi-definite, as "sigmoid" need not be, it only measures how far
        the model is from a stationary point.
    n_iter_ : int or ndarray of shape (n_models,)
        The sweeps taken.
    history_ : structured ndarray, or a list of them
        The objective, the gap and the work done at each test for convergence.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    MultipleInstanceSVC : For sets that are positive if any one point is.
    SetSVR : For sets whose label is a number.

    References
    ----------
    .. [1] I. V. Konnov, "An Adaptive Partial Linearization Method for Optimization
       Problems on Product Sets", section 6.1.
    .. [2] T. Gärtner, P. Flach, A. Kowalczyk and A. Smola, "Multi-Instance Kernels",
       ICML 2002.

    Examples
    --------
    >>> from sklearn_adapl import SetSVC
    >>> sets = [[[0, 0], [1, 1]], [[0, 2]], [[3, 0], [4, 1], [3, 2]], [[5, 5]]]
    >>> model = SetSVC(C=10).fit(sets, ["left", "left", "right", "right"])
    >>> model.predict([[[0, 1], [1, 0]], [[4, 4]]]).tolist()
    ['left', 'right']
    >>> model.dual_gap_ <= 1e-4 * model.objective_
    True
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
        aggregation: str = "midrange",
        multi_class: str = "ovo",
        tol: float = 1e-4,
        *,
        pooling: float = 0.0,
        decision_function_shape: str = "ovr",
        break_ties: bool = True,
        shrinking: bool = True,
        max_iter: int = DEFAULT_MAX_ITER,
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
        self.aggregation = aggregation
        self.multi_class = multi_class
        self.tol = tol
        self.pooling = pooling
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.shrinking = shrinking
        self.max_iter = max_iter
        self.cache_size = cache_size
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _answers_by_pair(self) -> bool:
        by_pair = self._asks_for_pairs()
        if by_pair and len(self.classes_) > 2 and not self._one_vs_one:
            raise ValueError(_NO_PAIRS)
        return by_pair

    def _asks_for_pairs(self) -> bool:
        shape = self.decision_function_shape
        return check_choice("decision_function_shape", shape, ("ovr", "ovo")) == "ovo"

    def _breaks_ties(self) -> bool:
        return check_flag("break_ties", self.break_ties)

    def _plan(self, targets: Targets) -> tuple[Solver, bool]:
        self._breaks_ties()  # a wrong value should not wait for the first prediction
        scheme = check_choice("multi_class", self.multi_class, ("ovo", "ovr"))
        if self._asks_for_pairs() and scheme == "ovr" and len(targets.classes) > 2:
            raise ValueError(_NO_PAIRS)
        return self._pooled_solver(), scheme == "ovo"

    def _collapse_remedy(self) -> str:
        if self._pooling == 1:
            return (
                "Even the means of the sets overlap. Let SetSVCCV choose a model, or "
                "try a kernel such as 'rbf', class_weight='balanced' or a larger C."
            )
        return (
            "The convex hulls of sets of different classes overlap. Raise pooling "
            "towards 1, which shrinks them, or let SetSVCCV choose a model. Otherwise "
            "try a kernel such as 'rbf', smaller sets, or MultipleInstanceSVC if one "
            "point can decide a set. One-vs-one collapses less often than one-vs-rest. "
            "If C or the data is tiny, raise C or rescale."
        )
