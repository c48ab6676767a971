"""Tables 1 and 2 of the paper, beside what ``minimize`` gives on the same problems.

The printed figures are from I. V. Konnov, "An Adaptive Partial Linearization Method for
Optimization Problems on Product Sets", section 7. "it" counts steps and "cl" block
gradients until the gap is 0.1; a gap in brackets is what was left at the step limit.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.optimize import Quadratic, Simplex, Smooth, minimize

ACCURACY = 0.1
STEP_LIMITS = {"classic": 500, "adaptive": 1500}


class Counts(NamedTuple):
    it: int
    cl: int
    gap_left: float | None = None

    def __str__(self) -> str:
        left = "" if self.gap_left is None else f" ({self.gap_left:.3g})"
        return f"{self.it} / {self.cl}{left}"


# (table, N, n): the printed counts of CGM and of ACGM.
PRINTED = {
    (1, 10, 5): (Counts(15, 75), Counts(9, 28)),
    (1, 20, 5): (Counts(50, 250), Counts(108, 189)),
    (1, 50, 5): (Counts(143, 715), Counts(452, 676)),
    (1, 100, 5): (Counts(257, 1285), Counts(775, 1161)),
    (1, 50, 10): (Counts(228, 2280), Counts(632, 1048)),
    (1, 100, 10): (Counts(500, 5000, 0.11), Counts(1500, 2515, 0.127)),
    (1, 80, 20): (Counts(500, 10000, 0.3), Counts(766, 1646)),
    (1, 100, 20): (Counts(500, 10000, 0.367), Counts(1328, 2820)),
    (1, 100, 25): (Counts(500, 12500, 0.4), Counts(980, 2346)),
    (1, 100, 50): (Counts(500, 25000, 0.76), Counts(236, 1036)),
    (2, 10, 5): (Counts(15, 75), Counts(10, 32)),
    (2, 20, 5): (Counts(49, 245), Counts(113, 189)),
    (2, 50, 5): (Counts(139, 695), Counts(475, 666)),
    (2, 100, 5): (Counts(240, 1200), Counts(779, 1161)),
    (2, 50, 10): (Counts(231, 2310), Counts(620, 1003)),
    (2, 100, 10): (Counts(500, 5000, 0.11), Counts(1500, 2515, 0.125)),
    (2, 80, 20): (Counts(500, 10000, 0.3), Counts(766, 1674)),
    (2, 100, 20): (Counts(500, 10000, 0.36), Counts(1329, 2920)),
    (2, 100, 25): (Counts(500, 12500, 0.39), Counts(1011, 2350)),
    (2, 100, 50): (Counts(500, 25000, 0.775), Counts(236, 1040)),
}


def build(table: int, N: int, n: int) -> tuple[Quadratic | Smooth, list[Simplex]]:
    """Return the objective and the n simplices of a problem with N variables."""
    index = np.arange(1, N + 1)
    P = np.triu(np.outer(np.sin(index), np.cos(index)), k=1)
    P += P.T
    P += np.diag(np.abs(P).sum(axis=1) + 1)
    q, c = np.sin(index) / index, 2 + np.sin(index)
    blocks = [Simplex(N // n)] * n
    if table == 1:
        return Quadratic(P, -q), blocks
    composite = Smooth(
        lambda x: x @ P @ x / 2 - q @ x + 1 / (c @ x + 5),
        lambda x: P @ x - q - c / (c @ x + 5) ** 2,
        convex=True,
    )
    return composite, blocks


def as_printed(table: int, N: int, n: int, method: str) -> Counts:
    """Run CGM ("classic") or ACGM ("adaptive") from the centres of the simplices."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table shows the gap
        result = minimize(
            *build(table, N, n),
            method=method,
            step="armijo",
            direction="vertex",
            tol=ACCURACY,
            max_iter=STEP_LIMITS[method],
            nu=0.5,
            # The paper does not give these three.
            delta0=1.0,
            beta=0.5,
            theta=0.5,
        )
    return counts(result)


def counts(result: OptimizeResult) -> Counts:
    gap_left = None if result.success else result.gap
    return Counts(result.nit, result.n_block_gradients, gap_left)


def main() -> None:
    for table in (1, 2):
        print(f"\nTable {table}: it / cl\n")
        print(
            "| N | n | CGM, paper | CGM | ACGM, paper | ACGM | defaults "
            f"| defaults to 1e-8 |\n|{'---|' * 8}"
        )
        for (number, N, n), (cgm, acgm) in PRINTED.items():
            if number == table:
                cells = (
                    *(N, n, cgm, as_printed(table, N, n, "classic")),
                    *(acgm, as_printed(table, N, n, "adaptive")),
                    counts(minimize(*build(table, N, n), tol=ACCURACY)),
                    counts(minimize(*build(table, N, n), tol=1e-8)),
                )
                print(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
