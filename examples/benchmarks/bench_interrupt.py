"""How long Ctrl-C can have to wait: the longest time in which no signal is handled."""

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bench_network import load, ours
from harness import describe_machine, print_table
from scipy import sparse

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    MultipleInstanceSVC,
    SetSVC,
)
from sklearn_adapl.optimize import Quadratic, Simplex, minimize

SECONDS_PER_CASE = 8.0


def longest_wait(work: Callable[[], Any]) -> tuple[float, float]:
    """Return the time watched and the longest wait, interrupting work that lasts."""
    handled = [time.perf_counter()]

    def handler(number: int, frame: Any) -> None:
        handled.append(time.perf_counter())
        if handled[-1] - handled[0] > SECONDS_PER_CASE:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            work()
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        pass
    handled.append(time.perf_counter())
    return handled[-1] - handled[0], float(np.diff(handled).max())


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((10_000, 4_000))
    X[:, 1:] += X[:, :-1]
    y = X[:, :400].sum(axis=1) + 30 * rng.standard_normal(len(X))
    classes = np.digitize(y, [-20, 20])
    size = "10,000 x 4,000"
    yield f"GroupLassoPL, {size}", lambda: GroupLassoPL(10, alpha=0.01).fit(X, y)
    yield (
        f"GroupLassoPL, {size}, groups of 2,000",
        lambda: GroupLassoPL(2000, alpha=0.01).fit(X, y),
    )
    yield (
        f"GroupLassoPL, {size}, half unpenalised",
        lambda: GroupLassoPL(np.r_[[-1] * 2000, :2000], alpha=0.1).fit(X, y),
    )
    yield (
        f"GroupLassoPLClassifier, {size}, 3 classes",
        lambda: GroupLassoPLClassifier(10, alpha=1e-4).fit(X, classes),
    )
    yield f"SetSVC, linear, {size}", lambda: SetSVC().fit(X, y > 0)
    sets = X.reshape(-1, 10, 100)[:10_000]
    labels = sets[:, :, 0].mean(axis=1) > 0
    size = "10,000 sets x 10 x 100"
    yield f"SetSVC, RBF, {size}", lambda: SetSVC(kernel="rbf").fit(sets, labels)
    yield (
        f"MultipleInstanceSVC, {size}",
        lambda: MultipleInstanceSVC().fit(sets, labels),
    )
    n = 1_000_000
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-10, 0, 10], shape=(n, n))
    f = Quadratic(chain, 0.01 * rng.standard_normal(n))
    yield "minimize, 100,000 simplices", lambda: minimize(f, [Simplex(10)] * (n // 10))
    solve = ours(load("grid 100 x 100"))
    yield "solve_equilibrium, 10,000 nodes, 50,000 pairs", lambda: solve(1e-10)


def main() -> None:
    print(describe_machine())
    print_table(
        "Wait for Ctrl-C",
        ["Work", "Watched (s)", "Longest wait (s)"],
        ([name, *longest_wait(work)] for name, work in cases()),
    )


if __name__ == "__main__":
    main()
