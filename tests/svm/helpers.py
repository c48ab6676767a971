"""Data and independent references for the tests of the set classifiers."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from sklearn_adapl.svm import MultipleInstanceSVC, SetSVC, make_sets

ESTIMATORS = [SetSVC, MultipleInstanceSVC]
KERNELS = ["linear", "rbf"]


def ragged_sets(n_sets=30, n_features=4, n_classes=2, spread=0.4, seed=0):
    """Clouds of 1 to 6 points, around centres that depend on the class."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_sets) % n_classes
    centres = 2 * np.eye(n_classes, n_features)[y] + rng.normal(
        size=(n_sets, n_features)
    )
    sets = [
        centre + spread * rng.normal(size=(rng.integers(1, 7), n_features))
        for centre in centres
    ]
    return sets, y


def planted_sets(n_sets=60, n_classes=2, seed=0):
    """Noise, in which one point of each set outside class 0 is moved far away."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_sets) % n_classes
    sets = [rng.normal(size=(rng.integers(3, 9), 5)) for _ in y]
    witnesses = np.array([rng.integers(len(points)) for points in sets])
    for points, label, witness in zip(sets, y, witnesses, strict=True):
        if label:
            points[witness, label] += 9
    return sets, y, witnesses


def load_sets(data_dir, name, scaled=False):
    with np.load(data_dir / "sets" / f"{name}.npz") as data:
        X, groups, y = data["X"], data["object"], data["y"]
    if scaled:
        deviation = X.std(axis=0)
        X = (X - X.mean(axis=0)) / np.where(deviation > 0, deviation, 1)
    return make_sets(X, groups, y)


def owners(sets):
    return np.repeat(np.arange(len(sets)), [points.shape[0] for points in sets])


def long_table(sets, y):
    groups = owners(sets)
    return np.vstack(sets), np.asarray(y)[groups], groups


def set_kernel(kernel, left, right):
    """The mean of a kernel over the pairs of points, for each pair of sets."""
    values = kernel(np.vstack(left), np.vstack(right))
    rows, columns = owners(left), owners(right)
    return np.array(
        [
            [values[rows == a][:, columns == b].mean() for b in range(len(right))]
            for a in range(len(left))
        ]
    )


def signs_of(y):
    return np.where(y == np.max(y), 1.0, -1.0)


def worst_point_loss(point_scores, y, bounds):
    margins = [
        (sign * s).min() for s, sign in zip(point_scores, signs_of(y), strict=True)
    ]
    return np.sum(bounds * np.maximum(0, 1 - np.array(margins)))


def linear_objective(w, b, sets, y, bounds):
    return w @ w / 2 + worst_point_loss([points @ w + b for points in sets], y, bounds)


def solve_accurately(problem):
    accuracy = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    problem.solve(solver="CLARABEL", direct_solve_method="qdldl", **accuracy)
    assert problem.status == "optimal"
    return problem.value


def primal_optimum(sets, y, bounds, fit_intercept=True):
    """The objective at cvxpy's solution, so never below the true optimum."""
    X, signs, groups = long_table(sets, signs_of(y))
    w = cp.Variable(X.shape[1])
    b = cp.Variable() if fit_intercept else cp.Constant(0.0)
    slack = cp.Variable(len(sets), nonneg=True)
    objective = cp.sum_squares(w) / 2 + cp.sum(cp.multiply(bounds, slack))
    margins = cp.multiply(signs, X @ w + b)
    solve_accurately(cp.Problem(cp.Minimize(objective), [margins >= 1 - slack[groups]]))
    return linear_objective(w.value, b.value, sets, y, bounds)


def dual_optimum(gram, sets, y, bounds, fit_intercept=True):
    _, signs, groups = long_table(sets, signs_of(y))
    membership = sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups))))
    )
    alpha = cp.Variable(len(groups), nonneg=True)
    constraints = [membership @ alpha <= bounds] + [signs @ alpha == 0] * fit_intercept
    curvature = cp.psd_wrap(gram * np.outer(signs, signs))
    objective = cp.sum(alpha) - cp.quad_form(alpha, curvature) / 2
    return solve_accurately(cp.Problem(cp.Maximize(objective), constraints))
