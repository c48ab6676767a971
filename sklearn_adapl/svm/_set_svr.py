"""Support vector regression that answers for the worst point of every set."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.parameters import check_real
from .._set_data._passes import answer_by_pass
from .._set_data._sets import Sets
from .._set_data._targets import Targets, read_real_targets
from ._predict._numbers import SetRegressorMixin
from ._predict._predictor import gather
from ._solver import DEFAULT_MAX_ITER
from ._solver._subproblems import Problem, Solver
from ._worst_point import WorstPointSVM


class SetSVR(SetRegressorMixin, WorstPointSVM):
    r"""Support vector regression for sets whose points all share the set's number.

    Each set pays for the point that lies farthest outside a tube around its target.
    With f the score of a point and p the `pooling`:

    .. math::

        \min_{w, b}\; \frac12 \|w\|^2
        + C \sum_i s_i \max\bigl(0, \max_k |y_i - g_{ik}| - \epsilon\bigr)

        g_{ik} = (1 - p) f(x_{ik}) + p \operatorname{mean}_k f(x_{ik})

    Sets of one point give :class:`~sklearn.svm.SVR`. If the points of a set differ more
    than the sets do, the optimum is w = 0, and `fit` warns; raise `pooling` then.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss; smaller values regularise more. It is in the units of
        `y`: if you multiply `y`, `C` and `epsilon` by 1000, the predictions are
        multiplied by 1000 too.
    epsilon : float, default=0.1
        Half the width of the tube in which errors cost nothing, in the units of `y`.
    kernel : str or callable, default="linear"
        "linear", "rbf", "poly", "sigmoid", "precomputed", or a function ``k(A, B)``
        that returns the kernel values between the rows of two tables, or between the
        items of two lists of strings or other objects. With "precomputed", a point is
        its row of kernel values against all training points.
    pooling : float, default=0.0
        From 0 to 1: each point moves this share of the way to its set's mean, in the
        kernel's feature space. At 0 a set pays for its worst point, and 1 gives
        regression on the sets' mean embeddings. A set's prediction is ``1 - pooling``
        times its `aggregation` plus `pooling` times its mean score.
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
    aggregation : {"midrange", "mean", "max", "min"}, default="midrange"
        How the scores of a set's points become its prediction. The midrange,
        (min + max) / 2, is the value with the least loss. It plays no part in `fit`, so
        it can be changed afterwards.
    tol : float, default=1e-4
        The fit stops when ``dual_gap_ <= tol * objective_``.
    shrinking : bool, default=True
        Whether the solver may skip settled sets between its passes over all of them.
        It changes the time, not the model.
    max_iter : int, default=100000
        The most sweeps over the sets; -1 for no limit.
    cache_size : float, default=200
        The most megabytes of kernel values to keep.
    warm_start : bool, default=False
        Start from the last fit, if it had as many points. It has no effect on a fit in
        Dask partitions, which starts from a sample.
    random_state : int or RandomState, default=None
        Seeds the order in which sets are visited. None is a fixed order.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features)
        The weights w; linear kernel only. Writing into it changes the predictions.
    intercept_ : ndarray of shape (1,)
        The intercept b.
    support_ : ndarray of shape (n_SV,)
        The rows of the support vectors in a 2-D `X`, or in ``np.vstack(X)``. With
        pooling, all distinct points of a set are among them if any is. On Dask data
        they may take at most a quarter of `cache_size`. Beyond that, the model keeps
        two weighted means, of those below and those above their targets, listed here as
        -1.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_SV, n_features)
        Those points. Empty for a precomputed kernel, and for strings.
    n_support_ : ndarray of shape (1,)
        The number of support vectors.
    dual_coef_ : ndarray of shape (1, n_SV)
        The signed dual weights, as in ``SVR``.
    objective_ : float
        The objective of the fitted model.
    dual_gap_ : float
        An upper bound on how far `objective_` is above the optimum. If the kernel is
        not positive semi-definite, as "sigmoid" need not be, it only measures how far
        the model is from a stationary point.
    n_iter_ : int
        The sweeps taken.
    history_ : structured ndarray
        The objective, the gap and the work done at each test for convergence.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    SetSVC : For sets whose label is a class.

    References
    ----------
    I. V. Konnov, "An Adaptive Partial Linearization Method for Optimization Problems on
    Product Sets", section 6.1.

    Examples
    --------
    >>> from sklearn_adapl import SetSVR
    >>> sets = [[[0.0], [0.2]], [[1.1]], [[2.0], [2.1], [2.2]]]
    >>> model = SetSVR(C=100, epsilon=0).fit(sets, [1.0, 11.0, 21.0])
    >>> model.predict([[[3.0], [3.2]]]).round(1).tolist()
    [31.0]
    >>> model.dual_gap_ <= 1e-4 * model.objective_
    True
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        epsilon: float = 0.1,
        kernel: str | Callable[[Any, Any], Any] = "linear",
        pooling: float = 0.0,
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        fit_intercept: bool = True,
        aggregation: str = "midrange",
        tol: float = 1e-4,
        shrinking: bool = True,
        max_iter: int = DEFAULT_MAX_ITER,
        cache_size: float = 200,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.C = C
        self.epsilon = epsilon
        self.kernel = kernel
        self.pooling = pooling
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.fit_intercept = fit_intercept
        self.aggregation = aggregation
        self.tol = tol
        self.shrinking = shrinking
        self.max_iter = max_iter
        self.cache_size = cache_size
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    def predict(self, X: Any, groups: Any = None) -> Floats:
        """Predict each set's number.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            One value per set, or per row of a 2-D `X`.
        """
        if self._answers_in_passes(X, groups):
            return answer_by_pass(self, "predict", X)
        sets = self._read(X, groups)
        return sets.per_sample(gather(self._set_scores(sets), sets.n_sets)[:, 0])

    def _read_targets(
        self, sets: Sets, y: Any, sample_weight: Any, C: float
    ) -> Targets:
        return read_real_targets(sets, y, sample_weight, C)

    def _check_epsilon(self) -> float:
        return check_real("epsilon", self.epsilon, at_least=0)

    def _plan(self, targets: Targets) -> tuple[Solver, bool]:
        return self._pooled_solver(), False

    def _constant_loss(self, problem: Problem, fit_intercept: bool) -> Floats:
        assert problem.targets is not None
        epsilon = self._check_epsilon()
        targets, bounds, best = problem.targets, problem.bounds, 0.0
        if fit_intercept:  # the weighted median of the loss's kinks
            kinks = np.append(targets - epsilon, targets + epsilon)
            order = kinks.argsort()
            slopes = np.tile(bounds, 2)[order].cumsum()
            best = kinks[order[slopes.searchsorted(slopes[-1] / 2)]]
        losses = np.maximum(np.abs(targets - best) - epsilon, 0)
        return np.array([bounds @ losses])

    def _collapse_remedy(self) -> str:
        if self._pooling == 1:
            return (
                "Even the means of the sets do not follow y. Let SetSVRCV choose a "
                "model, or try a kernel such as 'rbf' or a larger C."
            )
        return (
            "The points of a set differ more than the sets do. Raise pooling towards "
            "1, which draws them together, or let SetSVRCV choose a model. If C or the "
            "data is tiny beside y, raise C or rescale."
        )
