"""Problems for the solver, with their objective in NumPy and their optimum by cvxpy."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from group_lasso.helpers import weighted_norms
from scipy import sparse
from scipy.special import logsumexp, xlogy

from sklearn_adapl.group_lasso._solver import DEFAULT_MAX_ITER, Groups, Solver
from sklearn_adapl.group_lasso._solver import losses as registry

POWERS = {"poisson": 1.0, "tweedie": 1.5, "gamma": 2.0}
LOSSES = ["squared_error", "logistic", "multinomial", *POWERS]


def make_groups(members, weights=None, exempt=()):
    sizes = [len(columns) for columns in members]
    return Groups(
        np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp),
        np.concatenate(members).astype(np.intp),
        np.sqrt(sizes) if weights is None else np.asarray(weights, dtype=float),
        np.isin(np.arange(len(sizes)), exempt),
    )


def runs(n_columns, size):
    return np.split(np.arange(n_columns), np.arange(size, n_columns, size))


def correlated(rng, n_rows, n_columns, correlation=0.5):
    X = rng.standard_normal((n_rows, n_columns))
    for column in range(1, n_columns):
        X[:, column] *= np.sqrt(1 - correlation**2)
        X[:, column] += correlation * X[:, column - 1]
    return X


def make_target(rng, X, loss, n_outputs=1, noise=1.0):
    n_outputs = {"squared_error": n_outputs, "multinomial": 3}.get(loss, 1)
    used = min(X.shape[1], 6)
    scores = X[:, :used] @ rng.standard_normal((used, n_outputs))
    scores = (scores - scores.mean(axis=0)) / (scores.std() or 1)
    scores += noise * rng.standard_normal(scores.shape)
    if loss == "squared_error":
        return scores + 3
    if loss in POWERS:
        counts = rng.poisson(np.exp(scores / 2)) + (loss == "gamma")
        counts[0] += 1
        return counts * (1.0 if loss == "poisson" else rng.gamma(3, size=scores.shape))
    labels = scores.argmax(axis=1) if n_outputs > 1 else (scores[:, 0] > 0).astype(int)
    n_classes = max(n_outputs, 2)
    labels[:n_classes] = np.arange(n_classes)
    return np.eye(n_classes)[labels][:, -n_outputs:]


def half_deviance(exp, y, scores, power):
    """The textbook formula, for NumPy or cvxpy."""
    times = np.multiply if exp is np.exp else cp.multiply
    if power == 1:
        return exp(scores) - times(y, scores) + xlogy(y, y) - y
    if power == 2:
        return times(y, exp(-scores)) + scores - np.log(y) - 1
    u, v = 2 - power, power - 1
    rows = y > 0  # elsewhere a falling term could overflow, to no purpose
    falling = times(y, exp(times(-v * rows, scores)))
    return exp(u * scores) / u + falling / v - y**u / (u * v)


@dataclass
class Problem:
    X: object
    y: np.ndarray
    groups: Groups
    loss: str = "squared_error"
    sample_weight: np.ndarray | None = None
    l1_ratio: float = 0.0
    ridge: float = 0.0
    positive: bool = False
    fit_intercept: bool = True

    @property
    def dense(self):
        return np.asarray(
            self.X.toarray() if sparse.issparse(self.X) else self.X, dtype=float
        )

    @property
    def weights(self):
        given = self.sample_weight
        return np.ones(len(self.y)) if given is None else given

    def solver(self):
        return Solver(
            self.X,
            self.y,
            self.weights,
            self.groups,
            loss=registry.LOSSES[self.loss],
            l1_ratio=self.l1_ratio,
            ridge=self.ridge,
            positive=self.positive,
            fit_intercept=self.fit_intercept,
        )

    def solve(self, alpha, tol=1e-6, max_iter=DEFAULT_MAX_ITER):
        return self.solver().solve(alpha, tol=tol, max_iter=max_iter)

    def _parts(self):
        """Return the penalised groups; mask excluded entries and bare columns."""
        groups = self.groups
        sizes = np.diff(groups.pointers)
        excluded = np.isinf(groups.weights)
        bare = np.zeros(self.X.shape[1], dtype=bool)
        bare[groups.columns[np.repeat(groups.exempt & ~excluded, sizes)]] = True
        penalised = [
            (groups.weights[g], slice(*groups.pointers[g : g + 2]))
            for g in np.flatnonzero(~excluded & ~groups.exempt)
        ]
        return penalised, np.repeat(excluded, sizes), bare

    def _summing(self):
        return np.eye(self.X.shape[1])[self.groups.columns]

    def objective(self, alpha, latent, intercept):
        penalised, _, bare = self._parts()
        coef = np.zeros((len(latent), self.X.shape[1]))
        np.add.at(coef.T, self.groups.columns, latent.T)
        scores = self.dense @ coef.T + intercept
        if self.loss == "squared_error":
            losses = 0.5 * np.sum((self.y - scores) ** 2, axis=1)
        elif self.loss == "logistic":
            losses = np.logaddexp(0, (1 - 2 * self.y) * scores)[:, 0]
        elif self.loss in POWERS:
            losses = half_deviance(np.exp, self.y, scores, POWERS[self.loss])[:, 0]
        else:
            losses = logsumexp(scores, axis=1) - np.sum(self.y * scores, axis=1)
        norms = sum(weight * np.linalg.norm(latent[:, at]) for weight, at in penalised)
        return (
            np.average(losses, weights=self.weights)
            + alpha * (1 - self.l1_ratio) * norms
            + alpha * self.l1_ratio * np.abs(coef[:, ~bare]).sum()
            + 0.5 * self.ridge * np.sum(coef[:, ~bare] ** 2)
        )

    def optimum(self, alpha):
        """Return the objective at cvxpy's answer, so never less than the optimum."""
        penalised, excluded, bare = self._parts()
        n_rows, n_outputs = self.y.shape
        latent = cp.Variable((n_outputs, len(excluded)))
        intercept = cp.Variable((1, n_outputs))
        coef = latent @ self._summing()
        scores = self.dense @ coef.T + np.ones((n_rows, 1)) @ intercept
        if self.loss == "squared_error":
            losses = 0.5 * cp.sum(cp.square(self.y - scores), axis=1)
        elif self.loss == "logistic":
            losses = cp.logistic(cp.multiply(1 - 2 * self.y, scores))[:, 0]
        elif self.loss in POWERS:
            losses = half_deviance(cp.exp, self.y, scores, POWERS[self.loss])[:, 0]
        else:
            losses = cp.log_sum_exp(scores, axis=1)
            losses -= cp.sum(cp.multiply(self.y, scores), axis=1)
        total = self.weights / self.weights.sum() @ losses
        if penalised:
            weights, members = zip(*penalised, strict=True)
            group_term = weighted_norms(latent.T, members, weights)
            total += alpha * (1 - self.l1_ratio) * group_term
        if not bare.all():
            total += alpha * self.l1_ratio * cp.sum(cp.abs(coef[:, ~bare]))
            total += 0.5 * self.ridge * cp.sum_squares(coef[:, ~bare])
        constraints = [latent[:, excluded] == 0] if excluded.any() else []
        constraints += [latent >= 0] if self.positive else []
        constraints += [] if self.fit_intercept else [intercept == 0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is still a bound
            cp.Problem(cp.Minimize(total), constraints).solve(
                "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
            )
        found = np.maximum(latent.value, 0) if self.positive else latent.value
        return self.objective(
            alpha, found * ~excluded, intercept.value[0] * self.fit_intercept
        )

    def check(self, alpha, solution, optimum=None):
        """Assert that the solution is feasible and that its gap bounds its error."""
        state = solution.outcome.state
        value = self.objective(alpha, solution.latent, solution.intercept)
        rounding = 1e-11 * max(value, 1e-3)
        assert np.allclose(solution.latent @ self._summing(), solution.coef)
        assert not solution.latent[:, self._parts()[1]].any()
        assert not self.positive or solution.latent.min() >= 0
        assert self.fit_intercept or not solution.intercept.any()
        assert value <= state.objective + rounding
        assert (
            not solution.outcome.converged
            or value >= state.objective - state.gap - rounding
        )
        optimum = self.optimum(alpha) if optimum is None else optimum
        assert value - optimum <= state.gap + rounding


def random_problem(seed, losses=LOSSES[:3]):
    """Draw a small problem with any mix of options, and an alpha for it."""
    rng = np.random.default_rng(seed)

    def chance(probability):
        return bool(rng.random() < probability)

    n_rows, n_columns = rng.choice([12, 30, 60]), rng.choice([5, 12, 24])
    loss = str(rng.choice(losses))
    X = correlated(rng, n_rows, n_columns, rng.choice([0, 0.6, 0.97]))
    X += rng.choice([0, 3])
    if chance(0.3):
        X *= rng.random(X.shape) < 0.4
    if chance(0.3):
        X[:, 1], X[:, 2], X[:, 4] = X[:, 0], 0.7, 0
    y = make_target(rng, X, loss, rng.choice([1, 1, 3]))
    order = rng.permutation(n_columns)
    members = [order[run] for run in runs(n_columns, rng.choice([1, 2, 4, 7]))]
    if chance(0.3):
        members += [rng.choice(n_columns, 3, replace=False) for _ in range(3)]
    weights = np.sqrt([len(columns) for columns in members])
    for special in (0, np.inf):
        if chance(0.25):
            weights[rng.integers(len(members))] = special
    exempt = [rng.integers(len(members))] if chance(0.3) else []
    sample_weight = rng.integers(0, 4, n_rows).astype(float)
    sample_weight[:3] = 1
    X = X.astype(np.float32) if chance(0.2) else X
    layout = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array][
        rng.integers(3)
    ]
    problem = Problem(
        layout(X),
        y,
        make_groups(members, weights, exempt),
        loss,
        sample_weight if chance(0.4) else None,
        l1_ratio=rng.choice([0, 0, 0.4, 1]),
        ridge=rng.choice([0, 0, 0.1]),
        positive=chance(0.25),
        fit_intercept=chance(0.75),
    )
    share = rng.choice([0.5, 0.1, 0.01, 1e-4, 0], p=[0.2, 0.3, 0.3, 0.1, 0.1])
    return problem, share * (problem.solver().alpha_max() or 1.0)
