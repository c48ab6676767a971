"""Problems for the solver, and a certificate recomputed without it."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse
from sklearn import datasets
from sklearn.metrics.pairwise import pairwise_kernels

from sklearn_adapl.engine._types import Reason
from sklearn_adapl.svm._solver import DEFAULT_MAX_ITER, Kernel
from sklearn_adapl.svm._solver._solve import solve_subproblems
from sklearn_adapl.svm._solver._subproblems import Problem as Subproblems
from sklearn_adapl.svm._solver._subproblems import Settings, Weights

LINEAR = Kernel("linear")


def settings(kernel, n_classes=2, **options):
    defaults = {
        "fit_intercept": True,
        "tol": 1e-4,
        "max_iter": DEFAULT_MAX_ITER,
        "cache_size": 200,
        "shrinking": True,
        "seed": 0,
        "n_jobs": None,
        "verbose": 0,
    }
    return Settings(kernel, name="", classes=np.arange(n_classes), **defaults | options)


@dataclass
class Problem:
    points: Any
    pointers: Any
    signs: Any
    C: Any = 1.0
    kernel: Kernel = LINEAR
    fit_intercept: bool = True

    @property
    def bounds(self):
        return self.C * np.ones(len(self.signs))

    @property
    def entry_signs(self):
        return np.repeat(self.signs, np.diff(self.pointers))

    @property
    def dense(self):
        points = self.points.toarray() if sparse.issparse(self.points) else self.points
        return points.astype(np.float64)

    def solve(self, tol=1e-4, start=None, rows=None, **options):
        """``start`` is an earlier alpha; ``rows`` says where in ``points`` they are."""
        rows = np.arange(self.points.shape[0]) if rows is None else rows
        if start is not None:
            start = Weights.of_one(start * self.entry_signs, rows)
        codes = (self.signs > 0).astype(np.intp)
        found = solve_subproblems(
            Subproblems(
                self.points, rows, self.pointers, codes, self.bounds, np.array([[1, 0]])
            ),
            settings(self.kernel, tol=tol, fit_intercept=self.fit_intercept, **options),
            start,
        )
        signed = found.weights.as_matrix(self.points.shape[0]).toarray()[0]
        return SimpleNamespace(
            alpha=signed[rows] * self.entry_signs,
            coef=None if found.coef is None else found.coef[0],
            reason=Reason(found.reason[0]),
            history=found.histories[0],
            **{
                name: getattr(found, name)[0]
                for name in ("intercept", "objective", "gap", "n_iter", "converged")
            },
        )

    def gram(self):
        kernel = self.kernel
        return pairwise_kernels(
            self.dense,
            metric=kernel.name,
            filter_params=True,
            gamma=kernel.gamma,
            degree=kernel.degree,
            coef0=kernel.coef0,
        )

    def scores(self, solution):
        if solution.coef is not None:
            return self.dense @ solution.coef + solution.intercept
        return self.gram() @ (solution.alpha * self.entry_signs) + solution.intercept

    def objectives(self, solution):
        """Check that alpha is feasible; return the primal and the dual objective."""
        alpha, starts = solution.alpha, self.pointers[:-1]
        assert (alpha >= 0).all()
        assert (np.add.reduceat(alpha, starts) <= self.bounds * (1 + 1e-12)).all()
        signed = alpha * self.entry_signs
        if self.fit_intercept:
            assert abs(signed.sum()) <= 1e-13 * alpha.sum()
        else:
            assert solution.intercept == 0
        if solution.coef is None:
            norm = expansion_norm = signed @ self.gram() @ signed
        else:
            centre = self.dense.mean(axis=0) * self.fit_intercept
            expansion = signed @ (self.dense - centre)
            norm, expansion_norm = solution.coef @ solution.coef, expansion @ expansion
        margins = np.minimum.reduceat(self.entry_signs * self.scores(solution), starts)
        loss = self.bounds @ np.maximum(1 - margins, 0)
        return 0.5 * norm + loss, alpha.sum() - 0.5 * expansion_norm

    def assert_certified(self, solution, tol=1e-4, rounding=1e-9):
        """The run converged, and its gap is no less than the recomputed one."""
        assert solution.converged, solution.reason
        primal, dual = self.objectives(solution)
        assert abs(primal - solution.objective) <= rounding * primal
        assert primal - dual <= solution.gap + rounding * primal
        assert 0 <= solution.gap <= tol * solution.objective

    def optimum(self):
        """Solve the dual with Clarabel."""
        if self.kernel.name == "linear":
            images = self.dense
        else:
            values, vectors = np.linalg.eigh(self.gram())
            images = vectors * np.sqrt(np.maximum(values, 0))
        count = len(images)
        members = sparse.csr_array((np.ones(count), np.arange(count), self.pointers))
        alpha = cvxpy.Variable(count, nonneg=True)
        constraints = [members @ alpha <= self.bounds]
        if self.fit_intercept:
            constraints.append(self.entry_signs @ alpha == 0)
        w = (images.T * self.entry_signs) @ alpha
        goal = cvxpy.Maximize(cvxpy.sum(alpha) - 0.5 * cvxpy.sum_squares(w))
        return cvxpy.Problem(goal, constraints).solve(solver="CLARABEL")


def random_sets(n_sets=60, n_features=5, largest=6, seed=0, apart=1.0, **settings):
    rng = np.random.default_rng(seed)
    signs = np.resize([1.0, -1.0, -1.0], n_sets)
    sizes = rng.integers(1, largest + 1, n_sets)
    centres = rng.normal(size=(n_sets, n_features))
    centres += 2 * apart * signs[:, None] / np.sqrt(n_features)
    points = np.repeat(centres, sizes, axis=0)
    points += 0.3 * rng.normal(size=points.shape)
    return Problem(points, np.r_[0, np.cumsum(sizes)], signs, **settings)


def one_point_sets(points, positive, **settings):
    signs = np.where(positive, 1.0, -1.0)
    return Problem(points, np.arange(len(signs) + 1), signs, **settings)


def bundled(name):
    points, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    positive = target > 140 if name == "diabetes" else target == 1
    return one_point_sets(np.ascontiguousarray(points), positive)


def public_sets(data_dir, name):
    data = np.load(data_dir / "sets" / f"{name}.npz")
    order = np.argsort(data["object"], kind="stable")
    starts = np.unique(data["object"][order], return_index=True)[1]
    labels = data["y"][order][starts]
    signs = np.where(labels == labels.max(), 1.0, -1.0)
    return Problem(data["X"][order].astype(float), np.r_[starts, len(order)], signs)


def standardised(points):
    spread = points.std(axis=0)
    return (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1)
