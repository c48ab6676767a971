"""SetSVR beside SVR and LinearSVR on real regression tables.

python bench_svr.py [section ...] [table ...]    see SECTIONS and TABLES

Ratios are the peer's time over ours. The last row of a table is their geometric mean.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import bench_svm_tables
import harness
import numpy as np
from bench_svm_tables import ACCURACY, MOST_LIBLINEAR_SECONDS, Data, race, with_mean
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale
from sklearn.svm import SVR, LinearSVR
from statsmodels import datasets

from sklearn_adapl import SetSVR

STATSMODELS = ("engel", "star98", "fair", "randhie")
# Of these tables of classes, the first column is predicted from the others.
BY_COLUMN = ("vehicle", "spambase", "phoneme", "satimage", "pendigits")
TABLES = ("diabetes", *STATSMODELS, "house_8L", *BY_COLUMN)
MOST_ROWS = 8_000  # SVR takes many seconds for more


@cache
def load(name: str, scaled: bool = True) -> Data:
    """The columns are standardised, and the target too if ``scaled``."""
    if name == "diabetes":
        X, y = load_diabetes(return_X_y=True)
    elif name in STATSMODELS:
        data = getattr(datasets, name).load_pandas()
        X, y = data.exog.to_numpy(float), data.endog.to_numpy(float)
        y = y if y.ndim == 1 else 100 * y[:, 0] / y.sum(axis=1)  # of two counts
    else:
        X, y = bench_svm_tables.load(name, False)  # house_8L has whole dollars
        if name in BY_COLUMN:
            X, y = X[:, 1:], X[:, 0]
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    X, y = np.ascontiguousarray(scale(X[rows])), y[rows].astype(float)
    return X, scale(y) if scaled else y


def fit(tables: Sequence[str], scaled: bool = True, **parameters: Any) -> None:
    def row(name: str) -> list[Any]:
        X, y = load(name, scaled)
        theirs, ours = SVR(**parameters), SetSVR(**parameters)
        times = race(partial(theirs.fit, X, y), partial(ours.fit, X, y))
        sample = X[:: 1 + len(y) // 500]
        difference = np.abs(theirs.predict(sample) - ours.predict(sample)).max()
        return [name, *X.shape, *times, float(difference / y.std())]

    header = ("Data", "Rows", "Columns", "SVR, ms", "SetSVR, ms", "Ratio", "Difference")
    title = f"fit with {parameters}, target {'scaled' if scaled else 'as it is'}"
    harness.print_table(title, header, with_mean(map(row, tables), 5))


def race_liblinear(X: Any, y: Any) -> list[float]:
    X = np.column_stack([X, np.ones(len(X))])  # how LinearSVR fits its intercept
    shared = {"epsilon": 0.1, "fit_intercept": False}

    def ours(tol: float) -> Any:
        return SetSVR(tol=tol, **shared).fit(X, y)

    def theirs(tol: float) -> Any:
        return LinearSVR(tol=tol, max_iter=10**5, random_state=0, **shared).fit(X, y)

    best = ours(1e-9)

    def error(model: Any) -> float:
        w = model.coef_.ravel()
        objective = w @ w / 2 + np.maximum(np.abs(y - X @ w) - 0.1, 0).sum()
        return float(objective / (best.objective_ - best.dual_gap_) - 1)

    for tol in harness.TOLERANCES:
        model, seconds = harness.timed(partial(theirs, tol))
        if error(model) <= ACCURACY or seconds > MOST_LIBLINEAR_SECONDS:
            break
    times = race(partial(theirs, tol), partial(ours, ACCURACY))
    return [*times, error(model), error(ours(ACCURACY))]


def linear(tables: Sequence[str], scaled: bool = True) -> None:
    rows = ([name, *race_liblinear(*load(name, scaled))] for name in tables)
    header = ("Data", "LinearSVR, ms", "SetSVR, ms", "Ratio", "Its error", "Our error")
    title = f"Linear, target {'scaled' if scaled else 'as it is'}"
    harness.print_table(title, header, with_mean(rows, 3))


SECTIONS: dict[str, Callable[[Sequence[str]], None]] = {
    "rbf": partial(fit, kernel="rbf"),
    "rbf_10": partial(fit, kernel="rbf", C=10),
    "rbf_unscaled": partial(fit, scaled=False, kernel="rbf"),
    "linear": linear,
    "linear_unscaled": partial(linear, scaled=False),
}


def main() -> None:
    asked = sys.argv[1:]
    if unknown := set(asked) - {*SECTIONS, *TABLES}:
        sys.exit(f"Unknown {sorted(unknown)}; choose from {[*SECTIONS, *TABLES]}.")
    print(harness.describe_machine())
    tables = [table for table in asked if table in TABLES] or list(TABLES)
    if harness.data_dir() is None:
        tables = [table for table in tables if table in ("diabetes", *STATSMODELS)]
    for name in [name for name in asked if name in SECTIONS] or SECTIONS:
        SECTIONS[name](tables)


if __name__ == "__main__":
    main()
