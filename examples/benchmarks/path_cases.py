"""Paths for every loss, and the judge of each solver's answer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from group_lasso_cases import Floats, dense_case
from scipy.special import expit, xlogy
from sklearn.preprocessing import SplineTransformer, scale

N_ALPHAS = 100
SPLINE_COLUMNS = 6


@dataclass
class PathCase:
    """Standardised X in C order, in groups of ``size`` columns, weighted by its root.

    For the Cox loss, with Breslow's ties, ``y`` has the columns time and event.
    """

    name: str
    X: Floats
    y: Floats
    loss: str
    size: int
    eps: float
    offset: Floats | None = None  # for the Poisson loss
    entry: Floats | None = None  # for the Cox loss

    def __post_init__(self) -> None:
        self.X = np.ascontiguousarray(scale(self.X))
        self.y = np.ascontiguousarray(self.y, dtype=float)

    @cached_property
    def by_columns(self) -> Floats:
        return np.asfortranarray(self.X)

    @cached_property
    def alphas(self) -> Floats:
        top = self._dual_norm(self._fit(np.zeros(len(self.y)))[1])
        return top * np.geomspace(1, self.eps, N_ALPHAS)

    def sample(self) -> "PathCase":
        """Return a tiny case of the same kind, to warm up a compiler."""
        return replace(self, X=self.X[:60, : 2 * self.size], y=self.y[:60], eps=0.5)

    def worst_gap(self, coefs: Floats) -> float:
        """Return the largest duality gap, over its objective, given a row per alpha.

        The judge fits the intercept itself, and scales the residual to a dual point.
        """
        worst = 0.0 if np.isfinite(coefs).all() else np.inf
        for alpha, coef in zip(self.alphas, coefs, strict=False):
            loss, residual = self._fit(self.X @ coef)
            norms = np.linalg.norm(coef.reshape(-1, self.size), axis=1)
            objective = loss + alpha * np.sqrt(self.size) * norms.sum()
            share = min(1, alpha / self._dual_norm(residual))
            if self.entry is None:
                dual = self._dual(residual * share)
            else:
                dual = loss + share * np.mean(residual * (self.X @ coef))
                dual -= self._divergence(self.X @ coef, share)
            worst = max(worst, 1 - dual / objective)
        return worst

    def _dual_norm(self, residual: Floats) -> float:
        blocks = (residual @ self.X).reshape(-1, self.size) / len(residual)
        return float(np.linalg.norm(blocks, axis=1).max() / np.sqrt(self.size))

    def _fit(self, scores: Floats) -> tuple[float, Floats]:
        """Return the mean loss at the best intercept, and y less its fitted mean."""
        y, scores = self.y, scores - scores.mean()
        if self.loss == "squared_error":
            residual = y - y.mean() - scores
            return np.mean(residual**2) / 2, residual
        if self.loss == "log_loss":
            for _ in range(20):
                chances = expit(scores)
                step = np.sum(y - chances) / (chances @ (1 - chances))
                scores = scores + np.clip(step, -1, 1)
            return np.mean(np.logaddexp(0, scores) - y * scores), y - expit(scores)
        if self.loss == "poisson":
            scores = scores if self.offset is None else scores + self.offset
            means = np.exp(scores) * y.sum() / np.exp(scores).sum()
            return np.mean(xlogy(y, y / means)), y - means
        events, at_risk = self._by_time(y[:, 1]), self._at_risk(np.exp(scores))
        at_risk[events == 0] = 1
        hazards = np.append(0, np.cumsum(events / at_risk))
        hazard = hazards[self._steps + 1] - hazards[self._first_steps]
        loss = (events @ np.log(at_risk) - y[:, 1] @ scores) / len(y)
        return loss, y[:, 1] - hazard * np.exp(scores)

    def _dual(self, residual: Floats) -> float:
        y = self.y
        if self.loss == "squared_error":
            return np.mean(residual * (y - y.mean()) - residual**2 / 2)
        means = (y[:, 1] if self.loss == "cox" else y) - residual
        if self.loss == "log_loss":
            return -np.mean(_x_log_x(means) + _x_log_x(1 - means))
        if self.loss == "poisson":
            known = 0 if self.offset is None else self.offset * residual
            return np.mean(_x_log_x(y) - _x_log_x(means) - known)
        events = self._by_time(y[:, 1])
        earlier = self._at_risk(-residual)  # what earlier events expect of each set
        entropies = _x_log_x(earlier + events) - _x_log_x(earlier)
        return (entropies.sum() - _x_log_x(means).sum()) / len(y)

    def _divergence(self, scores: Floats, share: float) -> float:
        """Return the Fenchel-Young gap as risk sets give 1 - share to their events."""
        risks, is_event = np.exp(scores - scores.mean()), self.y[:, 1] > 0
        steps = self._steps[is_event]
        counts = self._by_time(self.y[:, 1])[steps]
        fitted = counts * risks[is_event] / self._at_risk(risks)[steps]
        moved = share * fitted + 1 - share
        others = xlogy(share, share) * np.sum(1 - fitted)
        return (xlogy(moved, moved / fitted).sum() + others) / len(risks)

    @cached_property
    def _first_steps(self) -> np.ndarray:
        """Return the first of the distinct times at which each row is at risk."""
        entry = np.full(len(self.y), -1) if self.entry is None else self.entry
        return np.unique(self.y[:, 0]).searchsorted(entry, "right")

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.unique(self.y[:, 0], return_inverse=True)[1]

    def _by_time(self, values: Floats) -> Floats:
        return np.bincount(self._steps, values)

    def _at_risk(self, values: Floats) -> Floats:
        changes = self._by_time(values)
        changes[:-1] -= np.bincount(self._first_steps, values, len(changes))[1:]
        return changes[::-1].cumsum()[::-1]


def _x_log_x(values: Floats) -> Floats:
    return xlogy(values, np.maximum(values, 1e-300))


def _table(folder: Path, name: str) -> tuple[Floats, Floats]:
    frame = pd.read_csv(folder / "tables" / f"{name}.tsv.gz", sep="\t")
    X = frame.drop(columns="target").to_numpy(float)
    return X[:, X.std(axis=0) > 0], frame["target"].to_numpy(float)


def _splines(X: Floats) -> Floats:
    """Expand each variable that takes many values on a cubic basis."""
    X = X[:, [len(np.unique(column)) > 2 * SPLINE_COLUMNS for column in X.T]]
    return SplineTransformer(SPLINE_COLUMNS - 1, include_bias=False).fit_transform(X)


def lasso_cases(folder: Path) -> Iterator[PathCase]:
    """Regress each table's target, taken as a number, on its columns."""
    for name in ["house_8L", "shuttle", "letter", "pendigits", "satimage", "spambase"]:
        yield PathCase(name, *_table(folder, name), "squared_error", 1, 1e-3)
    X, y = _table(folder, "house_8L")
    yield PathCase("house_8L, splines", _splines(X), y, "squared_error", 1, 1e-3)


def spline_cases(folder: Path) -> Iterator[PathCase]:
    """Tell each table's commonest class from the others."""
    for name in ["phoneme", "churn", "page_blocks", "spambase"]:
        X, y = _table(folder, name)
        is_common = y == np.bincount(y.astype(int)).argmax()
        yield PathCase(name, _splines(X), is_common, "log_loss", SPLINE_COLUMNS, 1e-2)


def _synthetic(loss: str, varied: bool = False) -> Iterator[PathCase]:
    """``varied`` gives the rows their own exposures, or times of entry."""
    rng = np.random.default_rng(0)
    for name, shape, eps in [
        ("tall", (10_000, 100, 1), 1e-2),
        ("tall, groups", (10_000, 200, 10), 1e-2),
        ("wide", (300, 3_000, 1), 1e-1),
        ("wide, groups", (300, 3_000, 10), 1e-1),
    ]:
        case = dense_case(shape, 0.5, 1.0)
        rate = np.exp(scale(case.y))
        time, end = rng.exponential(1 / rate), rng.exponential(2, len(rate))
        survival = np.column_stack([np.minimum(time, end), time < end])
        by_row = {}
        if varied and loss == "poisson":
            by_row["offset"] = np.log(rng.uniform(0.1, 2, len(rate)))
            rate = rate * np.exp(by_row["offset"])
        elif varied:
            by_row["entry"] = rng.exponential(1, len(rate))
            survival[:, 0] += by_row["entry"]
        y = rng.poisson(rate) if loss == "poisson" else survival
        yield PathCase(name, case.X, y, loss, case.size, eps, **by_row)


def poisson_cases() -> Iterator[PathCase]:
    from statsmodels.datasets import randhie

    data = randhie.load_pandas()
    X, y = data.exog.to_numpy(float), data.endog.to_numpy(float)
    yield PathCase("randhie", X, y, "poisson", 1, 1e-3)
    yield PathCase("randhie, splines", _splines(X), y, "poisson", SPLINE_COLUMNS, 1e-2)
    yield from _synthetic("poisson")


def _clinical(name: str) -> tuple[pd.DataFrame, Floats]:
    from sksurv import datasets

    frame, y = getattr(datasets, f"load_{name}")()
    frame = frame.drop(columns="chapter", errors="ignore")  # the cause of death
    frame = pd.get_dummies(frame, drop_first=True, dtype=float)
    y = np.column_stack([y[field] for field in y.dtype.names[::-1]])
    return frame.fillna(frame.median()), y


def cox_cases() -> Iterator[PathCase]:
    for name, eps in [("flchain", 1e-2), ("whas500", 1e-3), ("breast_cancer", 5e-2)]:
        frame, y = _clinical(name)
        yield PathCase(name, frame.to_numpy(float), y, "cox", 1, eps)
    yield from _synthetic("cox")


def offset_cases() -> Iterator[PathCase]:
    """Count deaths, with the time of follow-up as the exposure."""
    for name, eps in [("flchain", 1e-2), ("whas500", 1e-3)]:
        frame, y = _clinical(name)
        X, (days, died) = frame.to_numpy(float)[y[:, 0] > 0], y[y[:, 0] > 0].T
        yield PathCase(name, X, died, "poisson", 1, eps, offset=np.log(days / 365.25))
    yield from _synthetic("poisson", varied=True)


def entry_cases() -> Iterator[PathCase]:
    """Take age as the time, so that patients enter at their age when first seen."""
    for name, eps in [("flchain", 1e-2), ("whas500", 1e-3)]:
        frame, y = _clinical(name)
        frame, y = frame[y[:, 0] > 0], y[y[:, 0] > 0]
        entry = np.round(365.25 * frame.pop("age").to_numpy())
        y[:, 0] += entry
        yield PathCase(name, frame.to_numpy(float), y, "cox", 1, eps, entry=entry)
    yield from _synthetic("cox", varied=True)
