"""The group lasso with alpha, and l1_ratio, chosen by cross-validation."""

from typing import Any

import numpy as np

from ._base import BaseClassifier, BaseRegressor
from ._cv import CrossValidatedFit, Metadata
from ._descriptions import described
from ._estimators import GroupLassoPL, GroupLassoPLClassifier
from ._input._targets import Target
from ._search._held_out import PathScoring, negative_loss
from ._solver import DEFAULT_MAX_ITER


@described
class GroupLassoPLCV(CrossValidatedFit, BaseRegressor):
    """Group lasso regression with ``alpha`` chosen by cross-validation.

    Each fold follows the whole path with warm starts. The model with the best mean
    score is then fitted on all the data; a tie goes to the larger alpha. If any fit
    ends above ``tol``, one ``ConvergenceWarning`` says how many did.

    Parameters
    ----------
    {groups, alphas, eps, loss, power, delta, penalty, gamma, l1_ratios, ridge}
    {weights, positive, fit_intercept, standardize}
    cv : int, splitter or iterable of splits, default=None
        The number of folds, or how to make them. None means five folds.
    scoring : str or callable, default=None
        A scikit-learn scorer. None means the negative mean deviance, which for the
        squared loss is the negative mean squared error.
    {one_standard_error, tol, max_iter, n_jobs, random_state, path_verbose}

    Attributes
    ----------
    {search_results, coef_, intercept_, fit_results}

    See Also
    --------
    GroupPathDisplay : Draws the path and the cross-validation curve.

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sklearn_adapl import GroupLassoPLCV
    >>> X, y = make_regression(200, 30, n_informative=3, noise=50, shuffle=False,
    ...                        random_state=0)
    >>> GroupLassoPLCV(3, one_standard_error=True).fit(X, y).active_groups_.tolist()
    [0]
    """

    _plain_type = GroupLassoPL

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        loss: str = "squared_error",
        power: float = 1.5,
        delta: float = 1.0,
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: Any = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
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
        self.cv = cv
        self.scoring = scoring
        self.one_standard_error = one_standard_error
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _own_scoring(self, target: Target, metadata: Metadata) -> PathScoring | None:
        if self.scoring in (None, target.loss.scorer):
            return PathScoring(negative_loss, target.matrix, target.weights)
        return None


@described
class GroupLassoPLClassifierCV(CrossValidatedFit, BaseClassifier):
    """Group lasso classification with ``alpha`` chosen by cross-validation.

    Each fold follows the whole path. The model with the best mean score is then fitted
    on all the data; a tie goes to the larger alpha. A class that is missing from a
    fold's training rows gets probability 0 in that fold, with a warning. Test rows that
    lack a class are still scored, by any scorer that has a value for them.

    Parameters
    ----------
    {groups, alphas, eps, penalty, gamma, l1_ratios, ridge, weights, positive}
    {fit_intercept, standardize, class_weight}
    cv : int, splitter or iterable of splits, default=None
        The number of stratified folds, or how to make the folds. None means five.
    scoring : str or callable, default=None
        A scikit-learn scorer. None means the negative log-loss, weighted as in
        training; other scorers get the sample weights but not the class weights.
    {one_standard_error, tol, max_iter, n_jobs, random_state, path_verbose}

    Attributes
    ----------
    {search_results, classes_, class_coef_, class_intercept_, fit_results}

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_adapl import GroupLassoPLClassifierCV
    >>> X, y = load_iris(return_X_y=True)
    >>> model = GroupLassoPLClassifierCV(groups=2, alphas=10).fit(X, y)
    >>> model.cv_scores_.shape, model.score(X, y) > 0.95
    ((10, 5), True)
    """

    _plain_type = GroupLassoPLClassifier

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: Any = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.weights = weights
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
        self.cv = cv
        self.scoring = scoring
        self.one_standard_error = one_standard_error
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _own_scoring(self, target: Target, metadata: Metadata) -> PathScoring | None:
        if self.scoring is None:
            return PathScoring(negative_loss, target.matrix, target.weights)
        if self.scoring != target.loss.scorer:
            return None
        is_known = np.isin(target.values, target.classes)
        y = np.where(is_known[:, None], target.matrix, np.nan)
        return PathScoring(
            negative_loss, y, metadata.get("sample_weight", np.ones(len(y)))
        )
