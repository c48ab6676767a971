"""Data, and the objective written out independently in cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import xlogy
from sklearn.base import is_classifier

from sklearn_adapl.group_lasso import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCox,
    GroupLassoPLCoxCV,
    GroupLassoPLCV,
    group_lasso_alpha_max,
)

TASKS = ["single", "multi", "binary", "multinomial"]
POWERS = {"poisson": 1, "gamma": 2, "tweedie": 1.5}
ALL_TASKS = [*TASKS, *POWERS, "cox"]
REAL_FILES = ["birthwt", "bardet", "splice", "leukemia"]


def make_data(task="single", n=40, p=12, seed=0):
    """Correlated, uncentred columns with zeros; the first four carry the signal."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1)) + 0.3
    X[rng.random((n, p)) < 0.3] = 0
    signal = X[:, :4] @ rng.normal(size=(min(p, 4), 3))
    scores = signal + rng.normal(size=(n, 3))
    centred = scores - np.median(scores, axis=0)
    mean = np.exp(centred[:, 0] / 3)
    counts, amounts = rng.poisson(mean), rng.gamma(2, mean / 2)
    time = np.ceil(5 * rng.exponential(1 / mean))  # with ties
    event = (rng.random(n) < 0.7) | (np.arange(n) == 0)
    return X, {
        "poisson": counts,
        "gamma": amounts,
        "tweedie": counts * amounts,
        "cox": np.column_stack([time, event]),
        "single": scores[:, 0] + 2,
        "multi": scores + 2,
        "binary": (centred[:, 0] > 0).astype(int),
        "multinomial": centred[:, 0].argsort().argsort() * 3 // n,
    }[task]


def plain(task, *args, **parameters):
    kinds = GroupLassoPL, GroupLassoPLClassifier, GroupLassoPLCox
    return _estimator(kinds, task, args, parameters)


def cross_validated(task, *args, **parameters):
    kinds = GroupLassoPLCV, GroupLassoPLClassifierCV, GroupLassoPLCoxCV
    parameters = {"alphas": 5, "eps": 0.05, "cv": 3, **parameters}
    return _estimator(kinds, task, args, parameters)


def _estimator(kinds, task, args, parameters):
    kind = kinds[{"binary": 1, "multinomial": 1, "cox": 2}.get(task, 0)]
    return kind(*args, **parameters, **({"loss": task} if task in POWERS else {}))


def load(data_dir, name, scaled=False):
    """Return X, y, the labels of the columns and the task."""
    with np.load(data_dir / "groups" / f"{name}.npz") as data:
        X, y, groups = data["X"].astype(float), data["y"], data["groups"]
    if scaled:
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, y, groups, "binary" if name in ("splice", "leukemia") else "single"


def alpha_max_of(model, X, y, sample_weight=None, strata=None):
    options = model.get_params()
    for key in ["alpha", "tol", "max_iter", "warm_start", "verbose"]:
        del options[key]
    del options["penalty"], options["gamma"]
    options.setdefault("loss", "log_loss" if is_classifier(model) else "cox")
    return group_lasso_alpha_max(
        X, y, sample_weight=sample_weight, strata=strata, **options
    )


def risk_terms(y, weights, ties, strata=None):
    """List the terms of the partial likelihood: a factor, and each row's weight."""
    time, event = np.transpose(y)
    strata = np.zeros(len(time)) if strata is None else strata
    counted = (event > 0) & (weights > 0)
    for stratum, moment in sorted({*zip(strata[counted], time[counted], strict=True)}):
        at_risk = (strata == stratum) & (time >= moment)
        tied = at_risk & counted & (time == moment)
        shares = np.arange(tied.sum()) / tied.sum() if ties == "efron" else [0]
        for share in shares:
            factor = weights[tied].sum() / len(shares)
            yield factor, weights * (at_risk - share * tied)


class Oracle:
    """The documented objective for a model whose groups are lists or labels."""

    def __init__(self, model, X, y, sample_weight=None, strata=None):
        self.model, self.strata = model, strata
        self.loss = getattr(model, "loss", "log" if is_classifier(model) else "cox")
        self.X = X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=float)
        n, p = self.X.shape
        self.s = np.ones(n) if sample_weight is None else np.asarray(sample_weight)
        if is_classifier(model):
            self.y = (np.asarray(y)[:, None] == np.unique(y)).astype(float)
            if model.class_weight == "balanced":
                self.s = self.s / (self.y @ (self.s @ self.y))
            if self.y.shape[1] == 2:
                self.y = self.y[:, 1:]
        else:
            self.y = np.reshape(y, (n, -1))
        groups = model.groups
        if isinstance(groups, int):
            groups = np.arange(p) // groups
        self.unpenalised = np.zeros(p, dtype=bool)
        if np.ndim(groups[0]) == 0:
            self.unpenalised = np.asarray(groups) < 0
            groups = [np.flatnonzero(groups == label) for label in np.unique(groups)]
        self.lists = groups
        self.weights = model.weights
        if model.weights is None:
            self.weights = [np.sqrt(len(columns)) for columns in groups]

    def optimum(self):
        w, b, group_term = self._variables()
        constraints = [w >= 0] if self.model.positive else []
        return _minimum(self._objective(w, b, group_term), constraints)

    def value(self, coef=None, intercept=None):
        """Evaluate the objective, by default at the model's fit."""
        coef = np.atleast_2d(self.model.coef_ if coef is None else coef).T
        b = np.atleast_2d(self.model.intercept_ if intercept is None else intercept)
        assert not self.model.positive or (coef >= 0).all()
        assert self.model.fit_intercept or not b.any()
        if sum(map(len, self.lists)) > len(coef):
            w, _, term = self._variables()
            group_term = _minimum(term, [w == coef])
        else:
            group_term = sum(
                weight * np.linalg.norm(coef[columns])
                for columns, weight in zip(self.lists, self.weights, strict=True)
                if coef[columns].any() and not self.unpenalised[columns].any()
            )
        return self._objective(cp.Constant(coef), b, group_term).value

    def value_at_zero(self):
        mean = np.average(self.y, axis=0, weights=self.s)
        if is_classifier(self.model):
            mean = np.log(mean / (1 - mean)) if len(mean) == 1 else np.log(mean)
        elif self.loss != "squared_error":
            mean = np.log(mean[:1])
        zero = np.zeros((self.X.shape[1], len(mean)))
        intercept = self.model.fit_intercept * mean[None]
        return self._objective(cp.Constant(zero), intercept, 0).value

    def _variables(self):
        p, k = self.X.shape[1], 1 if self.loss == "cox" else self.y.shape[1]
        copies, members, weights = [], [], []  # each group has a copy of its columns
        for columns, weight in zip(self.lists, self.weights, strict=True):
            unpenalised = self.unpenalised[columns].any()
            if unpenalised or np.isfinite(weight):
                if weight and not unpenalised:
                    members.append(slice(len(copies), len(copies) + len(columns)))
                    weights.append(weight)
                copies.extend(columns)
        w, group_term = cp.Constant(np.zeros((p, k))), cp.Constant(0)
        if copies:
            latent = cp.Variable((len(copies), k))
            w = sparse.eye(p, format="csc")[:, copies] @ latent
        if members:
            group_term = weighted_norms(latent, members, weights)
        has_intercept = self.model.fit_intercept and self.loss != "cox"
        b = cp.Variable((1, k)) if has_intercept else np.zeros((1, k))
        return w, b, group_term

    def _objective(self, w, b, group_term):
        model, share = self.model, self.s / self.s.sum()
        scores = self.X @ w + np.ones((len(share), 1)) @ b
        if is_classifier(model):
            binary = self.y.shape[1] == 1
            total = cp.logistic(scores[:, 0]) if binary else cp.log_sum_exp(scores, 1)
            loss = share @ total - cp.sum(cp.multiply(share[:, None] * self.y, scores))
        elif self.loss == "cox":
            loss = self._partial_likelihood(scores[:, 0]) / self.s.sum()
        elif self.loss in POWERS:
            power = model.power if self.loss == "tweedie" else POWERS[self.loss]
            loss = share @ _half_deviance(self.y[:, 0], scores[:, 0], power)
        else:
            root = np.sqrt(share)[:, None] * np.ones_like(self.y)
            loss = cp.sum_squares(cp.multiply(root, self.y - scores)) / 2
        objective = loss + model.alpha * (1 - model.l1_ratio) * group_term
        penalised = w[np.flatnonzero(~self.unpenalised)]
        if model.l1_ratio:
            objective += model.alpha * model.l1_ratio * cp.sum(cp.abs(penalised))
        if model.ridge:
            objective += model.ridge / 2 * cp.sum_squares(penalised)
        return objective

    def _partial_likelihood(self, scores):
        terms = risk_terms(self.y, self.s, self.model.ties, self.strata)
        return -(self.s * self.y[:, 1]) @ scores + sum(
            factor * cp.log_sum_exp(scores[rows > 0] + np.log(rows[rows > 0]))
            for factor, rows in terms
        )


def weighted_norms(matrix, members, weights):
    """Sum the norms of groups of rows. cvxpy is slow with an expression for each."""
    entries = np.arange(matrix.size).reshape(matrix.shape)
    groups, flat = [entries[rows].ravel() for rows in members], cp.vec(matrix, "C")
    sizes = np.array([len(group) for group in groups])
    total = 0
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        table = flat[np.concatenate([groups[at] for at in alike])]
        norms = cp.norm(cp.reshape(table, (size, len(alike)), "F"), axis=0)
        total += np.take(weights, alike) @ norms
    return total


def _half_deviance(y, scores, power):
    if power == 1:
        return cp.exp(scores) - cp.multiply(y, scores) + xlogy(y, y) - y
    if power == 2:
        return scores + cp.multiply(y, cp.exp(-scores)) - np.log(y) - 1
    up, down = 2 - power, power - 1
    at_y = y**up / (up * down)
    return (
        cp.exp(up * scores) / up + cp.multiply(y / down, cp.exp(-down * scores)) - at_y
    )


def _minimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        # Clarabel calls a result inaccurate when it stops just short of these digits.
        warnings.simplefilter("ignore", UserWarning)
        problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status in ("optimal", "optimal_inaccurate")
    return problem.value


def assert_optimal(model, X, y, sample_weight=None, **strata):
    """Fit tightly; check the objective against cvxpy, and the certificate."""
    model.set_params(tol=1e-10).fit(X, y, sample_weight, **strata)
    oracle = Oracle(model, X, y, sample_weight, **strata)
    value, optimum = oracle.value(), oracle.optimum()
    np.testing.assert_allclose(value, optimum, rtol=1e-6)
    np.testing.assert_allclose(model.objective_, value, rtol=1e-6)
    assert (
        0 <= model.dual_gap_ <= max(1.001e-10 * value, 1e-12 * oracle.value_at_zero())
    )
    return optimum
