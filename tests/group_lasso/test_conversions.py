"""Each converted model minimises the objective that the other package documents."""

import cvxpy as cp
import numpy as np
import pytest
from group_lasso.conversions import ADELIE_CASES, LISTS, SIZES, from_adelie, from_skglm
from group_lasso.helpers import make_data


def assert_minimises(model, X, y, objective):
    """``objective`` takes the coefficients and the linear scores."""
    model.fit(X, y)
    coef, intercept = np.atleast_2d(model.coef_).T, np.atleast_2d(model.intercept_)
    w, b = cp.Variable(coef.shape), cp.Variable(intercept.shape)
    value = objective(w, X @ w + np.ones((len(X), 1)) @ b)
    problem = cp.Problem(cp.Minimize(value), [w >= 0] if model.positive else [])
    optimum = problem.solve("CLARABEL")
    w.value, b.value = coef, intercept
    assert value.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("task", ["single", "binary"])
@pytest.mark.parametrize(
    "options",
    [{}, {"weights": [0.5, 0, 2, 1]}, {"feature_weight": 0.7}, {"positive": True}],
)
def test_skglm_and_celer_objectives(task, options):
    X, y = make_data(task)

    def objective(w, scores):
        if task == "single":
            loss = cp.sum_squares(y - scores[:, 0]) / (2 * len(y))
        else:
            loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * y, scores[:, 0]))) / len(y)
        norms = cp.hstack([cp.norm(w[columns], "fro") for columns in LISTS])
        l1_term = options.get("feature_weight", 0) * cp.sum(cp.abs(w))
        return loss + 0.04 * (norms @ options.get("weights", np.ones(4)) + l1_term)

    assert_minimises(from_skglm(task, 0.04, **options), X, y, objective)


@pytest.mark.parametrize(("task", "alpha", "penalty"), ADELIE_CASES)
def test_adelie_objectives(task, alpha, penalty):
    X, y = make_data(task)
    target = np.eye(3)[y] if task == "multinomial" else y.reshape(len(y), -1)
    omega = penalty or np.sqrt(np.multiply(SIZES, target.shape[1]))

    def objective(w, eta):
        if task == "multinomial":
            cumulant = cp.log_sum_exp(eta, axis=1)
        else:
            cumulant = cp.logistic(eta) if task == "binary" else cp.square(eta) / 2
        loss = (cp.sum(cumulant) - cp.sum(cp.multiply(target, eta))) / target.size
        terms = [
            alpha * cp.norm(w[group], "fro")
            + (1 - alpha) / 2 * cp.sum_squares(w[group])
            for group in LISTS
        ]
        return loss + 0.02 * cp.hstack(terms) @ omega

    assert_minimises(from_adelie(task, 0.02, alpha, penalty), X, y, objective)
