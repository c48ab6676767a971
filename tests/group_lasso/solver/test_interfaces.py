"""What losses, the penalty and the moments tell their callers, against plain NumPy."""

import numpy as np
import pytest
from group_lasso.solver.helpers import make_groups
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_adapl._common.linalg import pivoted_cholesky
from sklearn_adapl.group_lasso._search._statistics import moments_of
from sklearn_adapl.group_lasso._solver import Penalty
from sklearn_adapl.group_lasso._solver.losses import LOSSES, REGRESSION_LOSSES


@pytest.mark.parametrize("name", [*REGRESSION_LOSSES, "logistic", "multinomial"])
def test_the_constant_model_leaves_the_intercept_no_gradient(name):
    rng, kind = np.random.default_rng(0), LOSSES[name]
    classes, weights = np.eye(3)[rng.integers(3, size=50)], rng.dirichlet(np.ones(50))
    by_name = {"logistic": classes[:, :1], "multinomial": classes}
    y = by_name.get(name, rng.exponential(size=(50, 1)))
    constant = kind.constant_model(y, weights)
    if name != "huber":
        assert_allclose(kind.inverse_link(constant), weights @ y)
    loss = kind(np.array(y.T, order="C"), weights, False)
    loss.evaluate_at(np.repeat(constant[:, None], 50, axis=1))
    assert_allclose(np.sum(loss.residual, axis=1), 0, atol=1e-12)


def test_the_penalty_of_all_groups():
    members = [[0, 1], [1, 2], [3], [4]]
    groups = make_groups(members, [2, 0, np.inf, 1], exempt=[3])
    penalty = Penalty(groups, 5, 0.25, 0.5, False)
    penalty.alpha = 3
    latent = np.random.default_rng(0).normal(size=(2, 6)) * [1, 1, 1, 1, 0, 1]
    expected = (
        0.75 * 2 * np.linalg.norm(latent[:, :2]) + 0.25 * abs(latent[:, :4]).sum()
    )
    assert penalty.total(latent) == pytest.approx(3 * expected)
    assert penalty.entry_levels().tolist() == [1.75, 0.25, 0.25, np.inf, 0]
    assert penalty.unpenalised_columns().tolist() == [0, 0, 0, 0, 1]
    assert penalty.ridged_columns().tolist() == [1, 1, 1, 1, 0]
    penalty.exclude_penalised(True)
    assert penalty.allowed_groups().tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("density", [0.02, 0.5])
def test_moments_of_sparse_rows_with_a_far_column(density):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 40)) * (rng.random((400, 40)) < density)
    X[:, 0], X[:, 1] = 1e8 + rng.normal(size=400), 0.1
    y, weights, rows = rng.normal(size=(400, 1)), rng.random(400), np.arange(1, 400, 2)
    found = moments_of(sparse.csr_array(X), y, weights, rows)
    table = np.c_[X, y][rows]
    expected = np.cov((table - table[0]).T, aweights=weights[rows], bias=True)
    assert_allclose(found.scatter / found.weight, expected, atol=1e-13)
    assert not found.scatter[1].any()


def test_a_pivoted_factor_finds_the_rank_in_any_units():
    rows = np.random.default_rng(0).normal(size=(3, 5)) * [1e-9, 1, 0, 1e9, 1]
    gram = rows.T @ rows
    factor, order = pivoted_cholesky(gram.copy(), np.sqrt(gram.diagonal()), 1e-12)
    assert len(factor) == 3
    assert_allclose(factor.T @ factor, gram[np.ix_(order, order)], rtol=1e-10)
