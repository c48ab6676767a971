"""Logs and entropies, whose value or slope is infinite on the boundary of a block."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimize.helpers import KINDS, PAPER
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, xlogy
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.optimize import (
    Box,
    ElasticNet,
    L1Norm,
    L2Norm,
    Polytope,
    Simplex,
    Smooth,
    minimize,
)

seeds = st.integers(0, 10_000)
powers = st.integers(-6, 6).map(lambda power: 10.0**power)


def guarded(fun, grad):
    def checked_grad(x):
        assert np.isfinite(fun(x))
        return grad(x)

    return Smooth(fun, checked_grad, convex=True)


def entropy(cost, weight=1.0):
    return guarded(
        lambda x: cost @ x + weight * xlogy(x, x).sum(),
        lambda x: cost + weight * (np.log(x) + 1),
    )


# Each returns a term, and the same for the cvxpy variable x.


def entropy_term(x, rng):
    cost = rng.permutation(np.linspace(-1, 15, x.size))
    return entropy(cost), cost @ x - cp.sum(cp.entr(x))


def log_term(x, rng):
    weights = 10 ** rng.uniform(-6, 0, x.size)
    f = guarded(lambda v: v.sum() - weights @ np.log(v), lambda v: 1 - weights / v)
    return f, cp.sum(x) - weights @ cp.log(x)


def poisson_term(x, rng):
    A = np.vstack([np.eye(x.size), rng.random((3, x.size))])
    counts = 1 + rng.poisson(2, len(A))
    f = guarded(
        lambda v: (A @ v - counts * np.log(A @ v)).sum(),
        lambda v: A.T @ (1 - counts / (A @ v)),
    )
    return f, cp.sum(A @ x) - counts @ cp.log(A @ x)


def divergence_term(x, rng):
    A = np.eye(x.size) + np.eye(x.size, k=1)
    goal = 10 ** rng.uniform(-5, 0, x.size)
    f = guarded(
        lambda v: (xlogy(A @ v, A @ v / goal) - A @ v + goal).sum(),
        lambda v: A.T @ np.log(A @ v / goal),
    )
    return f, cp.sum(cp.kl_div(A @ x, goal))


def design(rows):
    def fun(w):
        values = np.linalg.eigvalsh(rows.T * w @ rows)
        return -np.log(values).sum() if values[0] > 1e-14 * values[-1] else np.inf

    return guarded(
        fun, lambda w: -np.diag(rows @ np.linalg.solve(rows.T * w @ rows, rows.T))
    )


def determinant_term(x, rng):
    rows = np.vander(np.linspace(-1, 1, x.size), 3)
    return design(rows), -cp.log_det(rows.T @ cp.diag(x) @ rows)


TERMS = [entropy_term, log_term, poisson_term, divergence_term, determinant_term]


# Curved blocks that have only an oracle take many rounds, so they get the first term.
CURVED = ["user ball", "user ridge"]


@pytest.mark.parametrize(
    ("kind", "term"),
    [(k, term) for k in KINDS for term in (TERMS[:1] if k in CURVED else TERMS)],
)
def test_each_term_on_each_block(kind, term):
    x, rng = cp.Variable(4), np.random.default_rng(1)
    block, own_term, constraints = KINDS[kind](4, x, rng)
    f, expression = term(x, rng)
    reference = cp.Problem(cp.Minimize(expression + own_term), constraints)
    optimum = reference.solve(solver="CLARABEL")
    result = minimize(f, [block])
    assert result.success
    assert result.fun == pytest.approx(optimum, abs=2e-6)
    assert not hasattr(block, "contains") or block.contains(result.x)


@settings(max_examples=10)
@given(seeds, powers, powers, st.sampled_from([1, 30, 1e4]), st.booleans())
def test_softmax_at_any_scale(seed, total, weight, spread, from_a_vertex):
    cost = weight * (100 + spread * np.random.default_rng(seed).random((3, 10)))
    x0 = np.tile(total * np.eye(10)[0], 3) if from_a_vertex else None
    tol = 1e-8 * weight * total
    f, blocks = entropy(cost.ravel(), weight), [Simplex(10, total)] * 3
    result = minimize(f, blocks, x0, tol=tol)
    optimum = weight * total * (np.log(total) - logsumexp(-cost / weight, 1)).sum()
    assert result.fun == pytest.approx(optimum, abs=tol, rel=1e-13)


@settings(max_examples=10)
@given(seeds, st.sampled_from([0, -1, 1000]))
def test_entropy_at_both_ends_of_a_shifted_box(seed, offset):
    cost = 20 * np.random.default_rng(seed).normal(size=8)

    def fun(x):
        p, q = x - offset, offset + 1 - x
        return cost @ p + (xlogy(p, p) + xlogy(q, q)).sum()

    f = guarded(fun, lambda x: cost + np.log(x - offset) - np.log(offset + 1 - x))
    result = minimize(f, [Box(offset, offset + 1, 8)])
    assert result.fun == pytest.approx(-np.logaddexp(0, -cost).sum(), abs=1e-8)


@settings(max_examples=10)
@given(seeds)
def test_poisson_rates_over_twelve_orders_of_magnitude(seed):
    exposures = 10 ** np.random.default_rng(seed).uniform(-6, 6, 8)
    counts = np.arange(8)
    f = guarded(
        lambda x: exposures @ x - xlogy(counts, x).sum(),
        lambda x: exposures - np.append(0, counts[1:] / x[1:]),
    )
    result = minimize(f, [Box(0, 100 / exposures)])
    np.testing.assert_allclose(result.x * exposures, counts, atol=1e-3)


class DoublyStochastic:
    size = 25

    def oracle(self, gradient):
        return np.eye(5)[linear_sum_assignment(gradient.reshape(5, 5))[1]].ravel()


@pytest.mark.parametrize("x0", [None, np.full(25, 0.2), np.eye(5).ravel()])
@pytest.mark.parametrize("by_rows", [True, False])
@pytest.mark.parametrize("weight", [0.05, 0.02])
def test_entropic_transport_agrees_with_sinkhorn(weight, by_rows, x0):
    cost = np.subtract.outer(*[np.linspace(0, 1, 5)] * 2) ** 2
    plan = np.exp(-cost / weight)
    for _ in range(1000):
        plan /= plan.sum(axis=0)
        plan /= plan.sum(axis=1, keepdims=True)
    sums = np.vstack([np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))])
    block = Polytope(A_eq=sums, b_eq=np.ones(10)) if by_rows else DoublyStochastic()
    f = entropy(cost.ravel(), weight)
    assert minimize(f, [block], x0).fun == pytest.approx(f.fun(plan.ravel()), abs=1e-8)


def test_optimal_design_has_exact_zeros():
    result = minimize(design(np.vander(np.linspace(-1, 1, 21), 3)), [Simplex(21)])
    assert result.fun == pytest.approx(np.log(27 / 4))
    assert np.flatnonzero(result.x).tolist() == [0, 10, 20]


@pytest.mark.parametrize("block", [Simplex(8), L1Norm(8, 0.0, 0, 1)])
def test_a_clipped_log_converges_too(block):
    cost = np.linspace(0, 30, 8)
    f = Smooth(
        lambda x: x @ (cost + np.log(x + 1e-300)),
        lambda x: cost + np.log(x + 1e-300) + 1,
    )
    total = logsumexp(-cost)
    optimum = -total if isinstance(block, Simplex) else -np.exp(total - 1)
    assert minimize(f, [block]).fun == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize("method", ["adaptive", "classic"])
@pytest.mark.parametrize("direction", ["vertex", "pairwise"])
@pytest.mark.parametrize("step", ["armijo", "gradient", "exact"])
@pytest.mark.parametrize("term", [entropy_term, determinant_term])
def test_named_rules_keep_to_the_domain(term, step, direction, method):
    f = term(cp.Variable(4), np.random.default_rng(0))[0]
    options = {"step": step, "direction": direction, "method": method}
    result = minimize(f, [Simplex(4)], tol=0.1, **options)
    assert 0 <= result.fun - minimize(f, [Simplex(4)]).fun + 1e-8 <= 0.1


def test_a_domain_that_is_not_found_asks_for_a_start():
    f = guarded(
        lambda x: -np.log(x[0] - 9 * x[1]), lambda x: [-1, 9] / (x[0] - 9 * x[1])
    )
    with pytest.raises(ValueError, match=r"fun returned nan at the start.*Give an x0"):
        minimize(f, [Simplex(2)])
    assert minimize(f, [Simplex(2)], [0.95, 0.05]).x.tolist() == [1, 0]


@pytest.mark.parametrize("options", [{}, PAPER])
def test_warnings_recommend_only_settings_not_in_use(options):
    f = entropy(np.linspace(0, 20, 9))
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        minimize(f, [Simplex(9)], max_iter=1, **options)
    assert ("defaults" in str(caught[0].message)) == bool(options)
    with pytest.warns(ConvergenceWarning, match="gradient of fun") as caught:
        minimize(Smooth(f.fun, lambda x: -f.grad(x)), [Simplex(9)], **options)
    assert "step=" not in str(caught[0].message)


def test_transport_from_an_empty_bin():
    sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    block = Polytope(A_eq=sums, b_eq=[0.5, 0, 0.5, 0.2, 0.3, 0.5])
    result = minimize(entropy(np.zeros(9)), [block])
    plan = np.outer([0.5, 0, 0.5], [0.2, 0.3, 0.5]).ravel()
    np.testing.assert_allclose(result.x, plan, rtol=1e-6)


@pytest.mark.parametrize("weight", [3, 10])
@pytest.mark.parametrize(
    "make_block",
    [
        lambda weight: ElasticNet(1, weight, 1e-3),
        lambda weight: L1Norm(1, weight, -1, 1),
        lambda weight: L2Norm(1, weight, 1),
    ],
)
def test_a_heavy_norm_does_not_pin_an_entropy_to_zero(make_block, weight):
    result = minimize(entropy(np.array([-1.0])), [make_block(weight)])
    assert result.success
    assert result.fun == pytest.approx(-np.exp(-weight), rel=1e-3)


def test_graphical_lasso_needs_no_start():
    covariance = np.cov(np.random.default_rng(0).normal(size=(3, 9)))

    def fun(x):
        values = np.linalg.eigvalsh((x.reshape(3, 3) + x.reshape(3, 3).T) / 2)
        return covariance.ravel() @ x - np.log(values).sum()

    def grad(x):
        return (
            covariance - 2 * np.linalg.inv(x.reshape(3, 3) + x.reshape(3, 3).T)
        ).ravel()

    X = cp.Variable((3, 3), symmetric=True)
    objective = cp.trace(covariance @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X))
    optimum = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    result = minimize(guarded(fun, grad), [L1Norm(9, 0.1, -20, 20)])
    assert result.fun == pytest.approx(optimum, abs=1e-6)
