"""SetSVC beside liblinear, libsvm and Clarabel, at equal accuracy.

python bench_svm.py [section ...]    see SECTIONS
"""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import harness
import joblib
import numpy as np
import svm_problems as problems
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, LinearSVC

from sklearn_adapl.engine._loop import threshold_off
from sklearn_adapl.svm import SetSVC

ACCURACY = 1e-4  # of the objective, relative to the optimum
TOLERANCES = (0.3, *harness.TOLERANCES)
SLOW = 1.5  # seconds; such a fit is timed once
HEADER = (
    "Problem",
    "Peer, s",
    "Its error",
    "SetSVC, s",
    "Its error",
    "Ratio",
    "SetSVC at default tol, s",
    "In passes over X",
)

Fit = Callable[[float], Any]

unit_rows = partial(problems.gaussian, unit_rows=True)
standardised = partial(problems.gaussian, unit_rows=False)

LINEAR_CASES = {
    "dense": {
        "100,000 x 100, rows of length 1": partial(unit_rows, 100_000, 100),
        "100,000 x 100, standardised": partial(standardised, 100_000, 100),
    },
    "text": {
        "text, 100,000 x 50,000": partial(problems.text_like, 100_000, 50_000),
        "text, 20,000 x 50,000": partial(problems.text_like, 20_000, 50_000),
    },
    "square": {"10,000 x 1,000, standardised": partial(standardised, 10_000, 1_000)},
    "wide": {
        "3,000 x 300, standardised": partial(standardised, 3_000, 300),
        "500 x 5,000, standardised": partial(standardised, 500, 5_000),
    },
}


def set_svc(X: Any, y: Any, tol: float = 1e-4, **settings: Any) -> SetSVC:
    return SetSVC(tol=tol, random_state=0, **settings).fit(X, y)


def liblinear(X: Any, y: Any, tol: float) -> LinearSVC:
    return LinearSVC(loss="hinge", tol=tol, fit_intercept=False, random_state=0).fit(
        X, y
    )


def linear_judge(X: Any, y: Any, **settings: Any) -> Callable[[Any], float]:
    """Return a model's relative error, measured from a dual bound."""
    bound = problems.lower_bound(set_svc(X, y, 1e-7, **settings), None)

    def error(model: Any) -> float:
        w = np.ravel(model.coef_)
        return problems.objective(w @ w, X @ w + model.intercept_, y, 1.0) / bound - 1

    return error


def liblinear_gave_up(model: Any) -> bool:
    return isinstance(model, LinearSVC) and model.n_iter_ >= model.max_iter


def tune(
    fit: Fit, error: Callable[[Any], float], tolerances: Sequence[float] = TOLERANCES
) -> harness.Tuned:
    return harness.tune(fit, error, ACCURACY, tolerances, liblinear_gave_up)


def compare(
    X: Any, peer: Fit, tuned: harness.Tuned, ours: Fit, error: Callable[[Any], float]
) -> list[Any]:
    own = tune(ours, error, TOLERANCES[3:])
    table = X.reshape(-1, X.shape[-1])
    residual = np.ones(table.shape[0])
    calls = {
        "ours": partial(ours, own.tol),
        "default": partial(ours, 1e-4),
        "pass": lambda: table.T @ residual,
    }
    if tuned.seconds < SLOW:
        calls["peer"] = partial(peer, tuned.tol)
    times = {"peer": tuned.seconds} | harness.median_seconds(calls, patience=SLOW)
    return [
        times["peer"],
        f"{tuned.error:.0e}",
        times["ours"],
        f"{own.error:.0e}",
        times["peer"] / times["ours"],
        times["default"],
        round(times["ours"] / times["pass"]),
    ]


def linear(cases: Mapping[str, Callable[[], problems.Data]]) -> None:
    def rows() -> Iterator[list[Any]]:
        for name, make in cases.items():
            X, y = make()
            error = linear_judge(X, y, fit_intercept=False)
            peer, ours = (
                partial(liblinear, X, y),
                partial(set_svc, X, y, fit_intercept=False),
            )
            yield [name, *compare(X, peer, tune(peer, error), ours, error)]

    harness.print_table('Beside LinearSVC(loss="hinge")', HEADER, rows())


def clarabel_fit(sets: Any, y: Any) -> Fit:
    """Pose the primal problem in (w, b, slacks); building it is not timed."""
    import clarabel

    n_sets, size, width = sets.shape
    signs = np.repeat(y, size)[:, None]
    margins = sparse.csc_matrix(
        signs * np.c_[sets.reshape(-1, width), np.ones_like(signs)]
    )
    slacks = sparse.identity(n_sets)
    A = -sparse.bmat(
        [[margins, sparse.kron(slacks, np.ones((size, 1)))], [None, slacks]], "csc"
    )
    b = np.r_[-np.ones(n_sets * size), np.zeros(n_sets)]
    P = sparse.diags(np.r_[np.ones(width), np.zeros(1 + n_sets)], format="csc")
    q = np.r_[np.zeros(width + 1), np.ones(n_sets)]

    def fit(tol: float) -> SimpleNamespace:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        cones = [clarabel.NonnegativeConeT(len(b))]
        x = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve().x
        return SimpleNamespace(coef_=np.array(x[:width]), intercept_=x[width])

    return fit


def sets() -> None:
    def rows() -> Iterator[list[Any]]:
        tolerances = TOLERANCES[3:]
        for n_sets in (2_000, 20_000):
            X, y = problems.clustered_sets(n_sets, 10, 50)
            error, peer = linear_judge(X, y), clarabel_fit(X, y)
            tuned = tune(peer, error, tolerances)
            tolerances = tolerances[tolerances.index(tuned.tol) :]  # it is slow
            row = compare(X, peer, tuned, partial(set_svc, X, y), error)
            yield [f"{n_sets:,} sets x 10 x 50", *row]

    harness.print_table("Beside Clarabel", HEADER, rows())


def kernel_row(width: int, C: float) -> list[Any]:
    X, y = problems.curved(10_000, width)
    settings = {"kernel": "rbf", "gamma": 1 / width, "C": C}
    inner = partial(rbf_kernel, gamma=1 / width)
    bound = problems.lower_bound(set_svc(X, y, 1e-7, **settings), inner)

    def error(model: Any) -> float:
        sums = inner(X, model.support_vectors_) @ model.dual_coef_[0]
        norm = model.dual_coef_[0] @ sums[model.support_]
        return problems.objective(norm, sums + model.intercept_, y, C) / bound - 1

    def peer(tol: float) -> SVC:
        return SVC(tol=tol, **settings).fit(X, y)

    tuned = tune(peer, error, TOLERANCES[2:])
    row = compare(X, peer, tuned, partial(set_svc, X, y, **settings), error)
    return [f"10,000 x {width}, C = {C:g}", *row]


def kernel() -> None:
    rows = (kernel_row(*case) for case in ((40, 1.0), (40, 100.0), (6, 100.0)))
    harness.print_table("RBF kernel, beside SVC", HEADER, rows)


def first_fit(kernel_name: str) -> float:
    X, y = problems.gaussian(200, 50, unit_rows=False)
    return harness.seconds(partial(set_svc, X, y, kernel=kernel_name))


def first() -> None:
    rows = (
        [
            name,
            1e3
            * float(
                np.median([harness.in_new_process(first_fit, name) for _ in range(3)])
            ),
        ]
        for name in ("linear", "rbf")
    )
    harness.print_table(
        "First fit of 200 x 50 in a new process", ("Kernel", "ms"), rows
    )


def mixed_cases() -> dict[str, tuple[Any, Any, str]]:
    return {
        "100,000 x 100": (*problems.gaussian(100_000, 100, unit_rows=True), "linear"),
        "text, 20,000 x 50,000": (*problems.text_like(20_000, 50_000), "linear"),
        "20,000 sets x 10 x 50": (*problems.clustered_sets(20_000, 10, 50), "linear"),
        "RBF, 5,000 x 40": (*problems.curved(5_000, 40), "rbf"),
    }


def search(X: Any, y: Any, kernel_name: str, n_jobs: int) -> None:
    model = SetSVC(kernel=kernel_name, random_state=0)
    with joblib.parallel_config(backend="threading"):
        GridSearchCV(model, {"C": [0.3, 1]}, cv=4, refit=False, n_jobs=n_jobs).fit(X, y)


def threads() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, case in mixed_cases().items():
            calls = {str(n): partial(search, *case, n) for n in (1, 2)}
            one, two = harness.median_seconds(calls, repeats=3).values()
            yield [name, one, two, one / two]

    header = ("Problem", "One thread, s", "Two threads, s", "Ratio")
    harness.print_table("Grid search: two values of C, four folds", header, rows())


def ceiling() -> None:
    """Show what two threads can give here, on work that never holds the GIL."""
    square, tall = np.ones((1_000, 1_000)), np.ones((400_000, 100))
    tasks = {
        "Matrix products": lambda: square @ square,
        "Passes over 320 MB": lambda: tall @ square[0, :100],
    }

    def repeat(task: Callable[[], Any], n_jobs: int) -> None:
        joblib.Parallel(n_jobs, backend="threading")(
            joblib.delayed(task)() for _ in range(16)
        )

    def rows() -> Iterator[list[Any]]:
        for name, task in tasks.items():
            calls = {str(n): partial(repeat, task, n) for n in (1, 2)}
            one, two = harness.median_seconds(calls, repeats=3).values()
            yield [name, one, two, one / two]

    header = ("Work", "One thread, s", "Two threads, s", "Ratio")
    harness.print_table("The machine's limit for threads", header, rows())


def switched_fit(
    X: Any, y: Any, kernel_name: str, threshold_on: bool, shrinking: bool
) -> tuple[float, int, int]:
    """Return a fit's CPU time in ms, its block gradients and its steps."""
    started = time.process_time()
    with nullcontext() if threshold_on else threshold_off():
        history = set_svc(X, y, kernel=kernel_name, shrinking=shrinking).history_
    elapsed = time.process_time() - started
    in_surveys = len(history) * len(y)
    last = history[-1]
    return 1e3 * elapsed, last["block_gradients"] + in_surveys, last["steps"]


def threshold() -> None:
    """Switch the threshold and shrinking apart; the four fits take turns."""
    switches = list(product((True, False), repeat=2))
    images, digit = load_digits(return_X_y=True)
    cases = mixed_cases() | {"RBF, digits, odd or even": (images, digit % 2, "rbf")}

    def rows() -> Iterator[list[Any]]:
        for name, case in cases.items():
            runs = [[switched_fit(*case, *on) for on in switches] for _ in range(15)]
            times, gradients, steps = np.median(runs, axis=0).T
            yield [name, "CPU time, ms", *times.tolist()]
            yield ["", "Block gradients", *map(int, gradients)]
            yield ["", "Steps", *map(int, steps)]

    header = ("Problem", "Work", "Both", "Threshold only", "Shrinking only", "Neither")
    harness.print_table("With and without the threshold and shrinking", header, rows())


def plot() -> None:
    """Redraw the manual's picture; only on request."""
    import matplotlib.pyplot as plt

    X, y = problems.gaussian(100_000, 100, unit_rows=True)
    error = linear_judge(X, y, fit_intercept=False)
    figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
    for name, fit, tolerances in (
        ("SetSVC", partial(set_svc, X, y, fit_intercept=False), (0.03, 1e-4, 1e-6)),
        ("LinearSVC", partial(liblinear, X, y), (1, 0.3, 0.1, 0.01, 1e-3)),
    ):
        times = [
            harness.median_seconds({name: partial(fit, tol)}, 3)[name]
            for tol in tolerances
        ]
        ax.semilogy(times, [error(fit(tol)) for tol in tolerances], "o-", label=name)
    ax.set(
        xlabel="seconds", ylabel="relative gap", title="100,000 x 100", xlim=(0, None)
    )
    ax.legend()
    figure.savefig(Path(__file__).parents[2] / "docs/benchmarks/svm_gap.png", dpi=100)


SECTIONS: dict[str, Callable[[], None]] = {
    **{name: partial(linear, cases) for name, cases in LINEAR_CASES.items()},
    **{
        section.__name__: section
        for section in (sets, kernel, first, threads, ceiling, threshold, plot)
    },
}


def main() -> None:
    names = sys.argv[1:] or [name for name in SECTIONS if name != "plot"]
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}; choose from {list(SECTIONS)}.")
    print(harness.describe_machine())
    for name in names:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
