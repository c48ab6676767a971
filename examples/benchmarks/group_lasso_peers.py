"""Every solver as a function from a case and its own tolerance to coefficients."""

from collections.abc import Sequence

import numpy as np
from group_lasso_cases import Case, Floats


def _weights(case: Case) -> Floats:
    return np.full(case.X.shape[1] // case.size, np.sqrt(case.size))


def adelie_path(case: Case, tol: float, alphas: Sequence[float] | Floats) -> Floats:
    """Return one row per alpha that adelie reached."""
    import adelie

    X = case.by_columns
    state = adelie.grpnet(
        X if isinstance(X, np.ndarray) else adelie.matrix.sparse(X),
        (adelie.glm.binomial if case.logistic else adelie.glm.gaussian)(case.y),
        groups=np.arange(0, X.shape[1], case.size),
        lmda_path=np.asarray(alphas),
        tol=tol,
        irls_tol=tol,
        intercept=case.intercept,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas.toarray()


def adelie_fit(case: Case, tol: float, n_alphas: int) -> Floats:
    """Walk down to the case's alpha in ``n_alphas`` steps."""
    alphas = np.geomspace(case.alpha_max, case.alpha, n_alphas + 1)[1:]
    coefs = adelie_path(case, tol, alphas)
    return coefs[-1] if len(coefs) else np.zeros(case.X.shape[1])


def celer_fit(case: Case, tol: float) -> Floats:
    import celer

    if case.size == 1:
        model = celer.Lasso(case.alpha, tol=tol)
    else:
        model = celer.GroupLasso(case.size, case.alpha, tol=tol, weights=_weights(case))
    return model.fit(case.by_columns, case.y).coef_


def skglm_fit(case: Case, tol: float) -> Floats:
    import skglm
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    X, y, weights = case.by_columns, case.y, _weights(case)
    if not case.logistic and not case.l1_ratio:
        if case.size == 1:
            return skglm.Lasso(case.alpha, tol=tol).fit(X, y).coef_
        return skglm.GroupLasso(case.size, case.alpha, weights, tol=tol).fit(X, y).coef_
    if case.size == 1:
        model = skglm.SparseLogisticRegression(case.alpha, tol=tol, max_iter=100)
        return model.fit(X, y).coef_.ravel()
    indices, pointers = grp_converter(case.size, X.shape[1])
    if case.logistic:
        parts = (
            datafits.LogisticGroup(pointers, indices),
            penalties.WeightedGroupL2(case.alpha, weights, pointers, indices),
            solvers.GroupProxNewton(tol=tol, fit_intercept=True, max_iter=100),
        )
    else:
        l1_weights = np.full(X.shape[1], case.l1_ratio)
        parts = (
            datafits.QuadraticGroup(pointers, indices),
            penalties.WeightedL1GroupL2(
                case.alpha, (1 - case.l1_ratio) * weights, l1_weights, pointers, indices
            ),
            solvers.GroupBCD(tol=tol, fit_intercept=False, ws_strategy="fixpoint"),
        )
    return skglm.GeneralizedLinearEstimator(*parts).fit(X, y).coef_.ravel()
