"""The regularisation path and its upper end, as functions."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import check_finite
from .._common.convergence import warn_if_unconverged
from .._common.parameters import check_choice
from ._base import BaseGroupLasso
from ._cox_estimators import GroupLassoPLCox
from ._descriptions import described
from ._estimators import GroupLassoPL, GroupLassoPLClassifier
from ._input._settings import AlphaGrid, FitSettings, check_l1_ratio
from ._input._targets import REGRESSION_LOSSES
from ._partitioned._design import PartitionedDesign
from ._search._fitted_path import Data, follow_path
from ._search._statistics import condense, pays_to_condense
from ._solver import DEFAULT_MAX_ITER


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
    ties: str = "efron",
    l1_ratio: float = 0.0,
    ridge: float = 0.0,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    strata: Any = None,
    tol: float = 1e-6,
    max_iter: int = DEFAULT_MAX_ITER,
    verbose: int = 0,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Fit the group lasso along a grid of alphas, each fit starting from the last.

    Like :func:`sklearn.linear_model.lasso_path`, it fits no intercept. Centre ``X``
    and ``y``, or add a column of ones with the label -1.

    Parameters
    ----------
    {X, path_y, groups, alphas, eps, path_loss, power, ties, l1_ratio, ridge, weights}
    {positive, standardize, sample_weight, strata, tol, max_iter, path_verbose}

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The grid, largest first.
    coefs : ndarray of shape (n_features, n_alphas) or (n_outputs, n_features, n_alphas)
        The coefficients. The first axis appears for a 2-D ``y`` or over two classes.
    dual_gaps : ndarray of shape (n_alphas,)
        For each fit, a bound on the distance of the objective from its minimum.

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
    data, settings = _set_up(
        (X, y, sample_weight),
        loss,
        {"power": power, "ties": ties, "strata": strata},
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
    in_memory = not isinstance(data.X, PartitionedDesign)
    if in_memory:
        check_finite(data.X, "X")
    # The solver keeps an intercept at its optimum, which is faster than a free column.
    ones = _intercept_column(data.X, settings) if in_memory else None
    if ones is not None:
        settings = replace(settings, fit_intercept=True)
    values = grid.for_data(settings, data, l1_ratio)
    stand_in = None
    # A Gram matrix cannot show that nearly equal columns have nothing left to give,
    # so the gaps are exact only if a penalty restrains every column.
    n_free = np.diff(settings.groups.pointers) @ (settings.groups.weights == 0)
    is_restrained = values[-1] > 0 and n_free == (ones is not None)
    if is_restrained and not in_memory:
        stand_in = data.X.stand_in
    elif is_restrained and pays_to_condense(settings, data.X, len(values)):
        (stand_in,) = condense(*data, [np.arange(len(data.y))])
    name = "group_lasso_path"
    path = follow_path(settings, data, l1_ratio, values, name, stand_in=stand_in)
    warn_if_unconverged(name, path.outcomes, settings.tol, parts="alphas")
    settings.warn_if_separated(name, path.separated)
    coefs = np.moveaxis(path.coef.dense(), 0, -1)
    if ones is not None:
        coefs[:, ones] = path.intercept.T / data.X[0, ones]
    one_output = settings.flat_target or settings.loss == "logistic"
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
    ties: str = "efron",
    l1_ratio: float = 0.0,
    ridge: float = 0.0,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    fit_intercept: bool = True,
    class_weight: Any = None,
    sample_weight: Any = None,
    strata: Any = None,
) -> float:
    """Compute the largest useful alpha: the smallest that drops every penalised group.

    ``ridge`` matters only where it shrinks a group of weight 0, and ``class_weight``
    needs the log-loss.

    Parameters
    ----------
    {X, path_y, groups, path_loss, power, ties, l1_ratio, ridge, weights, positive}
    {standardize, fit_intercept, class_weight, sample_weight, strata}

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
    data, settings = _set_up(
        (X, y, sample_weight),
        loss,
        {"power": power, "ties": ties, "strata": strata, "class_weight": class_weight},
        groups=groups,
        ridge=ridge,
        weights=weights,
        positive=positive,
        fit_intercept=fit_intercept,
        standardize=standardize,
    )
    return settings.alpha_max(data, l1_ratio)


def _set_up(
    arrays: tuple[Any, Any, Any], loss: str, by_loss: dict[str, Any], **parameters: Any
) -> tuple[Data, FitSettings]:
    """Read the input exactly as the estimator with this loss does."""
    check_choice("loss", loss, (*REGRESSION_LOSSES, "log_loss", "cox"))
    for name, needed in [("class_weight", "log_loss"), ("strata", "cox")]:
        if by_loss.get(name) is not None and loss != needed:
            raise ValueError(f"{name} needs loss={needed!r}.")
    estimator: BaseGroupLasso
    by_row = {}
    if loss == "log_loss":
        class_weight = by_loss.get("class_weight")
        estimator = GroupLassoPLClassifier(class_weight=class_weight, **parameters)
    elif loss == "cox":
        del parameters["fit_intercept"]
        estimator = GroupLassoPLCox(ties=by_loss["ties"], **parameters)
        by_row["strata"] = by_loss["strata"]
    else:
        estimator = GroupLassoPL(loss=loss, power=by_loss["power"], **parameters)
    data, _, settings = estimator._prepare_in_place(*arrays, **by_row)
    return data, settings


def _intercept_column(X: Any, settings: FitSettings) -> int | None:
    """Find an unpenalised constant column, which is an intercept in all but name."""
    groups = settings.groups
    if settings.positive or settings.fit_intercept:
        return None
    for column in groups.columns[groups.unpenalised.repeat(np.diff(groups.pointers))]:
        values = X[:, [column]].toarray() if sparse.issparse(X) else X[:, column]
        if values.flat[0] != 0 and (values == values.flat[0]).all():
            return int(column)
    return None
