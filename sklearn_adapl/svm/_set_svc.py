"""The support vector machine that answers for the worst point of every set."""

from collections.abc import Callable, Mapping
from typing import Any

from .._common.parameters import check_choice
from ._aggregation import AGGREGATIONS
from ._base import BaseSetClassifier, Method
from ._binary import BinaryProblem
from ._solver import DEFAULT_MAX_ITER
from ._targets import Targets


class SetSVC(BaseSetClassifier):
    r"""Support vector classifier for sets whose points all share the set's label.

    Each set pays the hinge loss of its worst point:

    .. math::

        \min_{w, b}\; \frac12 \|w\|^2
        + C \sum_i s_i \max\bigl(0, \max_k 1 - y_i (w \cdot x_{ik} + b)\bigr)

    Sets of one point give :class:`~sklearn.svm.SVC`. Where the convex hulls of sets of
    different classes overlap too much, the optimum is w = 0, and `fit` warns.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss; smaller values regularise more.
    kernel : str or callable, default="linear"
        "linear", "rbf", "poly", "sigmoid", "precomputed", or a function ``k(A, B)``
        that returns the kernel values between the rows of two tables. With
        "precomputed", a point is its row of kernel values against all training points.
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
    max_iter : int, default=100000
        The most sweeps over the sets, for each model.
    cache_size : float, default=200
        Megabytes of kernel values to keep, for each model being fitted.
    warm_start : bool, default=False
        Start from the last fit, if it had the same classes and as many points.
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
        for its first class, as in ``SVC``.
    intercept_ : ndarray of shape (n_models,)
        The intercepts b.
    support_ : ndarray of shape (n_SV,)
        The rows of the support vectors in a 2-D `X`, or in ``np.vstack(X)``, by class.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_SV, n_features)
        Those points. Empty for a precomputed kernel.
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

    Examples
    --------
    >>> from sklearn_adapl.svm import SetSVC
    >>> sets = [[[0, 0], [1, 1]], [[0, 2]], [[3, 0], [4, 1], [3, 2]], [[5, 5]]]
    >>> model = SetSVC(C=10).fit(sets, ["left", "left", "right", "right"])
    >>> model.predict([[[0, 1], [1, 0]], [[4, 4]]]).tolist()
    ['left', 'right']
    >>> model.dual_gap_ <= 1e-4 * model.objective_
    True
    """

    _collapse_remedy = (
        "The convex hulls of sets of different classes overlap. Try a kernel such as "
        "'rbf', smaller sets, or MultipleInstanceSVC if one point can decide a set. "
        "One-vs-one collapses less often than one-vs-rest. If C or the data is tiny, "
        "raise C or rescale."
    )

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
        self.max_iter = max_iter
        self.cache_size = cache_size
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _aggregation(self) -> str:
        return check_choice("aggregation", self.aggregation, AGGREGATIONS)

    def _plan(self, targets: Targets) -> tuple[Method, bool]:
        self._aggregation()  # a wrong name should not wait for the first prediction
        scheme = check_choice("multi_class", self.multi_class, ("ovo", "ovr"))
        return BinaryProblem.solve, scheme == "ovo"
