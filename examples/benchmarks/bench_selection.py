"""Which groups the lasso, MCP and SCAD keep, and what the concave penalties cost.

Arguments choose sections; the default is all of them.

regression   false and true groups, error and time of searches with the squared loss
others       the same for classes and survival, with two values of gamma
skglm        paths on single columns, beside skglm's MCPRegression
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import data_dir, median_seconds, print_table, timed
from numpy.typing import NDArray
from scipy.special import expit
from scipy.stats import gmean
from sklearn.preprocessing import SplineTransformer, scale

from sklearn_adapl import (
    GroupLassoPLClassifierCV,
    GroupLassoPLCoxCV,
    GroupLassoPLCV,
    group_lasso_alpha_max,
    group_lasso_path,
)

Floats = NDArray[np.float64]
SEARCHES = {
    "regression": GroupLassoPLCV,
    "logistic": GroupLassoPLClassifierCV,
    "Cox": GroupLassoPLCoxCV,
}
MAIN_DESIGNS = ["gaussian", "leukemia", "spambase"]
MORE_DESIGNS = ["bardet", "pendigits", "satimage", "vehicle", "letter", "page_blocks"]


class Problem(NamedTuple):
    X: Floats
    y: Any
    groups: NDArray[np.intp]
    true: set[int]
    predictor: Floats


@cache
def columns_of(folder: Path, name: str) -> Floats:
    if name in ("leukemia", "bardet"):
        return np.load(folder / f"groups/{name}.npz")["X"]
    frame = pd.read_csv(folder / f"tables/{name}.tsv.gz", sep="\t")
    return frame.drop(columns="target").to_numpy(float)


def design(folder: Any, name: str, rng: np.random.Generator) -> tuple[Floats, int, int]:
    """Return the columns, the size of a group, and how many groups are to be true."""
    if name == "gaussian":
        X = rng.normal(size=(300, 1000))
        X[:, 1:] += 0.6 * X[:, :-1]
        return X, 5, 8
    X = columns_of(folder, name)
    if name == "leukemia":
        return X[:, rng.permutation(X.shape[1])[:600]], 3, 3
    if name == "bardet":
        return X, 5, 3
    X = X[rng.permutation(len(X))[:500]]
    X = X[:, [len(np.unique(column)) > 12 for column in X.T]]
    splines = SplineTransformer(4, include_bias=False, knots="quantile")
    return splines.fit_transform(X), 5, 5


def planted(folder: Any, name: str, task: str, seed: int) -> Problem:
    """Draw targets to which each true group contributes the same variance."""
    rng = np.random.default_rng(seed)
    X, size, n_true = design(folder, name, rng)
    X = (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    groups, coef = np.arange(X.shape[1]) // size, np.zeros(X.shape[1])
    true = rng.permutation(groups.max() + 1)[:n_true]
    for group in true:
        direction = rng.normal(size=size)
        coef[groups == group] = direction / (X[:, groups == group] @ direction).std()
    predictor = X @ coef
    if task == "regression":
        y = predictor + rng.normal(size=len(X)) * predictor.std() / 2
    elif task == "logistic":
        predictor *= 3 / predictor.std()
        y = rng.random(len(X)) < expit(predictor)
    else:
        predictor *= 1.5 / predictor.std()
        time, end = rng.exponential(np.exp(-predictor)), rng.exponential(3, len(X))
        y = np.column_stack([np.minimum(time, end), time <= end])
    return Problem(X, y, groups, set(true), predictor)


def judged(task: str, problem: Problem, options: dict[str, Any]) -> list[float]:
    """Return the false groups, the share of true ones, the error and the seconds."""
    search = SEARCHES[task](problem.groups, **options)
    seconds = timed(partial(search.fit, problem.X, problem.y))[1]
    kept, true = set(search.active_groups_), problem.true
    link = expit if task == "logistic" else np.asarray
    fitted = link(problem.X @ search.coef_.ravel() + search.intercept_)
    truth = link(problem.predictor)
    error = np.mean((fitted - truth) ** 2) / truth.var()
    return [len(kept - true), len(kept & true) / len(true), error, seconds]


def compare(
    folder: Any, task: str, names: list[str], rivals: list[dict[str, Any]], n_seeds: int
) -> None:
    """Give each cell for the lasso, then for each rival."""

    def row(name: str, results: Floats) -> list[str]:
        false, true, errors, seconds = results.T  # each by penalty and problem
        return [
            name,
            " / ".join(f"{count:.1f}" for count in false.mean(axis=1)),
            " / ".join(f"{100 * share:.0f}" for share in true.mean(axis=1)),
            f"{gmean(errors[0]):.3f}",
            *(
                " / ".join(f"{ratio:.2f}" for ratio in gmean(x[1:] / x[0], axis=1))
                for x in (errors, seconds)
            ),
        ]

    def rows() -> Iterator[list[str]]:
        found = []
        for name in names:
            problems = [planted(folder, name, task, seed) for seed in range(n_seeds)]
            found += [[judged(task, p, o) for o in [{}, *rivals]] for p in problems]
            yield row(name, np.array(found[-n_seeds:]))
        yield row("all", np.array(found))

    header = ["False groups", "True groups, %", "Lasso's error", "Error", "Time"]
    print_table(f"{task}: the lasso, then {rivals}", ["Design", *header], rows())


def regression(folder: Any) -> None:
    rivals = [{"penalty": "mcp"}, {"penalty": "scad"}]
    for names in [MAIN_DESIGNS, MORE_DESIGNS] if folder else [["gaussian"]]:
        compare(folder, "regression", names, rivals, 6)


def others(folder: Any) -> None:
    rivals: Any = [{"penalty": "mcp"}, {"penalty": "mcp", "gamma": 30}]
    # The lasso's searches on the widest design would take minutes.
    names = ["leukemia", "spambase", "pendigits"] if folder else ["gaussian"]
    for task in ("logistic", "Cox"):
        compare(folder, task, names, rivals, 4)


def single_columns(folder: Any) -> Iterator[tuple[str, Floats, Floats, float]]:
    """Yield a name, standardised X, centred y, and the ratio of the path's ends."""
    rng = np.random.default_rng(0)
    for shape, eps in [((200, 2000), 0.05), ((500, 2500), 0.02), ((2000, 200), 1e-3)]:
        X = rng.normal(size=shape)
        X[:, 1:] += 0.6 * X[:, :-1]
        y = X[:, rng.permutation(shape[1])[:20]] @ rng.normal(size=20)
        y += rng.normal(size=len(y)) * y.std() / 2
        yield "gaussian", scale(X), y - y.mean(), eps
    for name, eps in [("leukemia", 0.05), ("bardet", 0.01)] if folder else []:
        data = np.load(folder / f"groups/{name}.npz")
        yield name, scale(data["X"].astype(float)), data["y"] - data["y"].mean(), eps
    if folder:
        frame = pd.read_csv(folder / "tables/spambase.tsv.gz", sep="\t")
        y = frame.pop("target").to_numpy(float)
        yield "spambase", scale(frame.to_numpy(float)), y - y.mean(), 1e-3


def mcp_objective(X: Floats, y: Floats, alphas: Floats, coefs: Floats) -> Floats:
    sizes = np.minimum(np.abs(coefs), 3 * alphas)
    losses = np.mean((y[:, None] - X @ coefs) ** 2, axis=0) / 2
    return losses + np.sum(alphas * sizes - sizes**2 / 6, axis=0)


def against_skglm(folder: Any) -> None:
    from skglm import MCPRegression

    def rows() -> Iterator[list[Any]]:
        for name, X, y, eps in single_columns(folder):
            alphas = group_lasso_alpha_max(X, y) * np.geomspace(1, eps, 100)
            peer = MCPRegression(fit_intercept=False)
            calls = {
                "ours": partial(group_lasso_path, X, y, alphas=alphas, penalty="mcp"),
                "skglm": partial(peer.path, np.asfortranarray(X), y, alphas),
            }
            ours, theirs = (mcp_objective(X, y, *c()[:2]) for c in calls.values())
            times = [1e3 * t for t in median_seconds(calls, 3, 2.0).values()]
            shape, ratio = "{:,} x {:,}".format(*X.shape), np.mean(ours / theirs)
            yield [name, shape, eps, *times, times[1] / times[0], f"{ratio:.4f}"]

    header = ["Case", "Shape", "eps", "Ours", "skglm", "Speed-up", "Objective"]
    print_table("Paths of MCP on single columns, in milliseconds", header, rows())


SECTIONS = {"regression": regression, "others": others, "skglm": against_skglm}


def main() -> None:
    chosen = sys.argv[1:] or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"Unknown arguments {sorted(unknown)}.\n{__doc__}")
    warnings.simplefilter("ignore")
    folder = data_dir()
    for section in chosen:
        SECTIONS[section](folder)


if __name__ == "__main__":
    main()
