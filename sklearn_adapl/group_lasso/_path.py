"""The regularisation path and its upper end, as functions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.convergence import warn_caller
from .._common.parameters import check_choice
from ._base import BaseGroupLasso
from ._cox_estimators import GroupLassoPLCox
from ._descriptions import described
from ._estimators import GroupLassoPL, GroupLassoPLClassifier
from ._input._settings import AlphaGrid, FitSettings, check_l1_ratio
from ._search._dataset import Dataset
from ._search._fitted_path import follow_path
from ._solver import DEFAULT_MAX_ITER
from ._solver.losses import REGRESSION_LOSSES, CoxLoss

# The estimator that reads the input for each value of ``loss``.
_ESTIMATORS: dict[str, type[BaseGroupLasso]] = {
    **dict.fromkeys(REGRESSION_LOSSES, GroupLassoPL),
    "log_loss": GroupLassoPLClassifier,
    CoxLoss.name: GroupLassoPLCox,
}


@described
def group_lasso_path(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    alphas: Any = 100,
    eps: float = 1e-3,
    loss: str = "squared_error",
    power: float = 1.5,
    delta: float = 1.0,
    ties: str = "efron",
    penalty: str = "lasso",
    gamma: float | None = None,
    l1_ratio: float = 0.0,
    ridge: float = 0.0,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    offset: Any = None,
    strata: Any = None,
    entry: Any = None,
    tol: float = 1e-6,
    max_iter: int = DEFAULT_MAX_ITER,
    verbose: int = 0,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Fit the group lasso along a grid of alphas, each fit starting from the last.

    Like :func:`sklearn.linear_model.lasso_path`, it fits no intercept. Centre ``X``
    and ``y``, or add a column of ones with the label -1.

    Parameters
    ----------
    {X, path_y, groups, alphas, eps, path_loss, power, delta, ties, penalty, gamma}
    {l1_ratio, ridge, weights, positive, standardize, sample_weight, offset, strata}
    {entry, tol, max_iter, path_verbose}

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The grid, largest first. With "mcp" or "scad" it ends before the first fit that
        diverges. If you gave the values yourself, that comes with a warning.
    coefs : ndarray of shape (n_features, n_alphas) or (n_outputs, n_features, n_alphas)
        The coefficients. The first axis appears for a 2-D ``y`` or over two classes.
    dual_gaps : ndarray of shape (n_alphas,)
        For each fit, a bound on the distance of the objective from its minimum;
        with "mcp" or "scad", that of its last convex step.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_adapl import group_lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = group_lasso_path(X, y - y.mean(), groups=5, alphas=3)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 10, 10]
    """
    grid = AlphaGrid.parse(alphas, eps)
    l1_ratio = check_l1_ratio(l1_ratio)
    dataset, settings = _set_up(
        (X, y, sample_weight),
        {"offset": offset, "strata": strata, "entry": entry},
        loss=loss,
        power=power,
        delta=delta,
        ties=ties,
        penalty=penalty,
        gamma=gamma,
        groups=groups,
        ridge=ridge,
        weights=weights,
        positive=positive,
        fit_intercept=False,
        standardize=standardize,
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
    )
    dataset.check_finite()
    # The solver keeps an intercept at its optimum, which is faster than a column.
    if (ones := _intercept_column(dataset, settings)) is not None:
        settings = replace(settings, fit_intercept=True)
    values = grid.below(partial(dataset.alpha_max, settings, l1_ratio))
    # A Gram matrix cannot show that nearly equal columns have nothing left to give,
    # so the gaps are exact only if a penalty restrains every column.
    n_unpenalised = settings.groups.sizes @ (settings.groups.weights == 0)
    statistics = None
    if values[-1] > 0 and n_unpenalised == (ones is not None):
        statistics = dataset.statistics_for(settings, len(values))
    name = "group_lasso_path"
    path = follow_path(
        settings, dataset, l1_ratio, values, name, statistics, may_stray=True
    )
    if (end := path.n_finite) < len(values) and not grid.relative:
        warn_caller(
            f"{name} ends after {end} of the {len(values)} alphas: at "
            f"{values[end]:.3g}, groups that the penalty no longer shrinks separate "
            "the outcomes, and diverge. A small positive ridge keeps them finite."
        )
    path, values = path.part(slice(end)), values[:end]
    settings.warn_if_unconverged(name, path.outcomes, "alphas")
    settings.warn_if_separated(name, path.separated)
    coefs = np.moveaxis(path.coef.dense(), 0, -1)
    if ones is not None:
        coefs[:, ones] = path.intercept.T / dataset.at_hand.X[0, ones]
    one_output = settings.flat_target or (
        settings.classes is not None and len(coefs) == 1
    )
    gaps = path.slack + [outcome.state.gap for outcome in path.outcomes]
    return values, coefs[0] if one_output else coefs, gaps


@described
def group_lasso_alpha_max(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    loss: str = "squared_error",
    power: float = 1.5,
    delta: float = 1.0,
    ties: str = "efron",
    l1_ratio: float = 0.0,
    ridge: float = 0.0,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    fit_intercept: bool = True,
    class_weight: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    strata: Any = None,
    entry: Any = None,
) -> float:
    """Compute the largest useful alpha: the smallest that drops every penalised group.

    ``ridge`` matters only where it shrinks a group of weight 0, and ``class_weight``
    needs the log-loss.

    Parameters
    ----------
    {X, path_y, groups, path_loss, power, delta, ties, l1_ratio, ridge, weights}
    {positive, standardize, fit_intercept, class_weight, sample_weight, offset, strata}
    {entry}

    Returns
    -------
    float
        At this alpha and above, only columns that ``alpha`` does not penalise can be
        non-zero. It is 0.0 if alpha makes no difference, as with a constant ``y``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_adapl import GroupLassoPL, group_lasso_alpha_max
    >>> X, y = load_diabetes(return_X_y=True)
    >>> top = group_lasso_alpha_max(X, y, groups=2)
    >>> [len(GroupLassoPL(2, a).fit(X, y).active_groups_) for a in (top, 0.99 * top)]
    [0, 1]
    """
    l1_ratio = check_l1_ratio(l1_ratio)
    dataset, settings = _set_up(
        (X, y, sample_weight),
        {"offset": offset, "strata": strata, "entry": entry},
        loss=loss,
        power=power,
        delta=delta,
        ties=ties,
        class_weight=class_weight,
        groups=groups,
        ridge=ridge,
        weights=weights,
        positive=positive,
        fit_intercept=fit_intercept,
        standardize=standardize,
    )
    return dataset.alpha_max(settings, l1_ratio)


def _set_up(
    arrays: tuple[Any, Any, Any], by_row: dict[str, Any], **parameters: Any
) -> tuple[Dataset, FitSettings]:
    """Read the input exactly as the estimator with this loss does."""
    estimator = _ESTIMATORS[check_choice("loss", parameters["loss"], _ESTIMATORS)]()
    if parameters.get("class_weight") is not None and not isinstance(
        estimator, GroupLassoPLClassifier
    ):
        raise ValueError("class_weight needs loss='log_loss'.")
    by_row = {name: values for name, values in by_row.items() if values is not None}
    for name in "strata", "entry":
        if name in by_row and not isinstance(estimator, GroupLassoPLCox):
            raise ValueError(f"{name} needs loss='cox'.")
    for name in parameters.keys() & vars(estimator):
        setattr(estimator, name, parameters[name])
    dataset, _, settings = estimator._prepare_in_place(*arrays, **by_row)
    return dataset, settings


def _intercept_column(dataset: Dataset, settings: FitSettings) -> int | None:
    """Find an unpenalised constant column, which is an intercept in all but name."""
    if settings.positive or settings.fit_intercept:
        return None
    columns = settings.groups.columns_in(settings.groups.exempt).tolist()
    return next(filter(dataset.is_known_constant, columns), None)
