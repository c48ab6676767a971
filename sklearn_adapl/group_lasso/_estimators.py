"""The group lasso at one alpha."""

from typing import Any, Self

import numpy as np

from .._common.parameters import check_flag, check_real
from ._base import BaseClassifier, BaseGroupLasso, BaseRegressor
from ._descriptions import described
from ._input._settings import FitSettings, check_l1_ratio, warn_if_diverged
from ._search._fitted_path import guide_from
from ._solver import DEFAULT_MAX_ITER, RUNGS_IN_GRID, BaseSolver


class SingleFit(BaseGroupLasso):
    alpha: float
    l1_ratio: float
    warm_start: bool

    @described
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X, y, sample_weight, offset}

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, offset=offset)

    def _fit(self, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> Self:
        alpha = check_real("alpha", self.alpha, at_least=0)
        l1_ratio = check_l1_ratio(self.l1_ratio)
        warm_start = check_flag("warm_start", self.warm_start)
        dataset, _, settings = self._prepare_in_place(X, y, sample_weight, **by_row)
        solver, n_features = (
            dataset.solver(settings, l1_ratio),
            dataset.at_hand.X.shape[1],
        )
        shape, statistics = (settings.n_outputs, n_features), None
        if warm_start and np.atleast_2d(getattr(self, "coef_", [])).shape == shape:
            self._resume(solver, settings)
        elif settings.taper:
            statistics = dataset.statistics_for(settings, RUNGS_IN_GRID)
        name, guide = type(self).__name__, guide_from(statistics, settings, l1_ratio)
        solution = settings.solve(solver, alpha, name, guide)
        settings.warn_if_unconverged(name, [solution.outcome])
        settings.warn_if_separated(name, solution.separated)
        warn_if_diverged(name, solution, alpha)
        self._store(settings, solution, dataset.at_hand)
        # With overlap, coef_ does not tell how the groups share a column.
        overlap = len(settings.groups.columns) > n_features
        self._latent = (settings.groups.columns, solution.latent) if overlap else None
        return self

    def _resume(self, solver: BaseSolver, settings: FitSettings) -> None:
        """Start from the last fit."""
        columns, parts = getattr(self, "_latent", None) or ([], None)
        same_columns = np.array_equal(columns, settings.groups.columns)
        # Copies, because a loaded model's arrays may be read-only memory maps.
        solver.start_from(
            np.array(self.coef_, dtype=np.float64, ndmin=2),
            np.full(settings.n_outputs, getattr(self, "intercept_", 0.0), np.float64),
            np.array(parts) if same_columns else None,
        )


@described
class GroupLassoPL(SingleFit, BaseRegressor):
    r"""Linear regression that keeps or drops whole groups of columns.

    With sample weights :math:`s_i`, group weights :math:`d_g` and :math:`\rho` for
    ``l1_ratio``, it minimises

    .. math::

        \frac{\sum_i s_i (y_i - x_i \cdot w - b)^2}{2 \sum_i s_i}
        + \alpha \Big((1 - \rho) \sum_g d_g \|w_g\|_2 + \rho \|w\|_1\Big)
        + \frac{\text{ridge}}{2} \|w\|_2^2 .

    With several targets, a group spans them all. With ``loss="huber"``, errors beyond
    ``delta`` count linearly. With any other ``loss``, the first term
    is the weighted mean half deviance of the mean :math:`e^{x_i \cdot w + b}`, as in
    :class:`~sklearn.linear_model.TweedieRegressor`. With another ``penalty``, each
    group's term levels off as its norm grows.

    Parameters
    ----------
    {groups}
    alpha : float, default=1.0
        Strength of the penalty; see :func:`group_lasso_alpha_max` for its scale.
    {loss, power, delta, penalty, gamma, l1_ratio, ridge, weights, positive}
    {fit_intercept, standardize, tol, max_iter, warm_start, verbose}

    Attributes
    ----------
    {coef_, intercept_, fit_results}

    See Also
    --------
    GroupLassoPLCV : Chooses ``alpha`` by cross-validation.
    GroupLassoPLClassifier : The same penalty with the log-loss.

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_adapl import GroupLassoPL
    >>> X, y = load_diabetes(return_X_y=True)
    >>> groups = ["person"] * 2 + ["body"] * 2 + ["serum"] * 6
    >>> GroupLassoPL(groups, alpha=0.8).fit(X, y).active_groups_.tolist()
    ['body', 'serum']
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 1.0,
        *,
        loss: str = "squared_error",
        power: float = 1.5,
        delta: float = 1.0,
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: float = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.loss = loss
        self.power = power
        self.delta = delta
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.weights = weights
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose


@described
class GroupLassoPLClassifier(SingleFit, BaseClassifier):
    """Logistic regression that keeps or drops whole groups of columns.

    It minimises the weighted mean log-loss plus the penalty of :class:`GroupLassoPL`.
    With more than two classes the loss is multinomial and a group spans all classes.

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        Strength of the penalty; see :func:`group_lasso_alpha_max` for its scale.
    {penalty, gamma, l1_ratio, ridge, weights, positive, fit_intercept, standardize}
    {class_weight, tol, max_iter, warm_start, verbose}

    Attributes
    ----------
    {classes_, class_coef_, class_intercept_, fit_results}

    See Also
    --------
    GroupLassoPLClassifierCV : Chooses ``alpha`` by cross-validation.

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_adapl import GroupLassoPLClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> groups = {"sepal": [0, 1], "petal": [2, 3]}
    >>> GroupLassoPLClassifier(groups, alpha=0.05).fit(X, y).active_groups_.tolist()
    ['petal']
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 0.01,
        *,
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: float = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.weights = weights
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
