"""Block-angular linear programs, as keyword arguments of ``linprog``."""

import numpy as np
from scipy import sparse

FLAVOURS = ["boxed", "degenerate", "free", "open", "scaled", "wild"]


def random_program(seed, n_blocks, flavour="boxed", n_common=4, size=4):
    """Return a program and its labels. All but "wild" ones have an optimum.

    Degenerate ones have small whole numbers, tight rows and a repeated equality. Free
    ones have variables without bounds; open ones have blocks without rows of their own.
    """
    rng = np.random.default_rng(seed)
    n, whole = n_blocks * size, flavour in ("degenerate", "wild")

    def draw(*shape):
        return rng.integers(-1, 2, shape) * 1.0 if whole else rng.normal(size=shape)

    own = sparse.block_diag([draw(size - 1, size) for _ in range(n_blocks)]).toarray()
    if flavour == "open":
        own = own[rng.random(len(own)) < 0.3]
    A_ub = np.vstack([own, draw(n_common - n_common // 2, n)])
    A_eq = draw(n_common // 2, n)
    if whole:
        A_eq = np.vstack([A_eq, A_eq[:1]])
    x = np.abs(draw(n)).clip(max=3)
    b_ub, b_eq = A_ub @ x + np.abs(draw(len(A_ub))), A_eq @ x
    lower, upper, c = np.zeros(n), np.full(n, 3.0), draw(n)
    if flavour in ("free", "open", "wild"):
        upper[:] = np.inf
        lower[rng.random(n) < (0 if flavour == "open" else 0.3)] = -np.inf
    if flavour in ("free", "open"):  # costs that some dual point supports
        c = -A_ub.T @ rng.random(len(A_ub)) + A_eq.T @ draw(len(A_eq))
        c += rng.random(n) * np.isfinite(lower)
    if flavour == "wild":
        b_ub, b_eq = b_ub + draw(len(b_ub)) * (seed % 2), b_eq + 2 * (seed % 3)
        c = c + (seed % 4 > 0) * (np.isfinite(lower) - A_ub.sum(axis=0))
    if flavour == "scaled":
        rows, columns = 10 ** rng.uniform(-3, 3, len(A_ub)), 10 ** rng.uniform(-2, 2, n)
        A_ub, b_ub, A_eq = rows[:, None] * A_ub * columns, rows * b_ub, A_eq * columns
        c, upper = c * columns * 10 ** rng.uniform(-3, 3), upper / columns
    order = rng.permutation(n)
    program = {
        "c": c[order],
        "A_ub": sparse.csr_array(A_ub[:, order]),
        "b_ub": b_ub,
        "A_eq": A_eq[:, order],
        "b_eq": b_eq,
        "bounds": np.column_stack([lower, upper])[order],
    }
    return program, order // size


def read_program(path):
    """Return a stored program, its labels and its optimum."""
    data = np.load(path)
    low, high = data["row_lo"], data["row_hi"]
    A = sparse.csr_array(
        (data["A_val"], (data["A_row"], data["A_col"])), (len(low), len(data["c"]))
    )
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    program = {
        "c": data["c"],
        "A_ub": sparse.vstack([A[below], -A[above]]),
        "b_ub": np.concatenate([high[below], -low[above]]),
        "A_eq": A[equal],
        "b_eq": high[equal],
        "bounds": np.column_stack([data["lb"], data["ub"]]),
    }
    return program, data["col_block"], float(data["optimum"] - data["offset"])
