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


def _dense(program):
    return {k: v.toarray() if sparse.issparse(v) else v for k, v in program.items()}


def in_other_units(program, labels, rng):
    """Rows, columns and costs each span twelve orders of magnitude."""
    p, unit = _dense(program), 10 ** rng.uniform(-6, 6)
    columns = 10 ** rng.uniform(-6, 6, len(labels))
    changed = {"c": p["c"] * columns * unit, "bounds": p["bounds"] / columns[:, None]}
    for kind in ("ub", "eq"):
        rows = 10 ** rng.uniform(-6, 6, len(p[f"b_{kind}"]))
        changed[f"A_{kind}"] = rows[:, None] * p[f"A_{kind}"] * columns
        changed[f"b_{kind}"] = rows * p[f"b_{kind}"]
    return changed, labels, lambda fun: fun * unit


def with_loose_bounds(program, labels, rng):
    """Huge numbers stand for no bound."""
    huge = 10.0 ** rng.choice([6, 9, 12, 15, 19, 20, 30])
    return {**program, "bounds": program["bounds"].clip(-huge, huge)}, labels, float


def with_offsets(program, labels, rng):
    """The origin moves far away."""
    shift = (rng.normal(size=len(labels)) * 10 ** rng.uniform(3, 9)).round()
    return shifted(program, labels, shift)


def shifted(program, labels, shift):
    p = _dense(program)
    changed = {f"b_{k}": p[f"b_{k}"] + p[f"A_{k}"] @ shift for k in ("ub", "eq")}
    changed["bounds"] = p["bounds"] + shift[:, None]
    return {**p, **changed}, labels, lambda fun: fun + p["c"] @ shift


def with_penalties(program, labels, rng):
    """Each inequality may be broken, at a price that never pays."""
    p = _dense(program)
    extra = len(p["b_ub"])
    changed = {
        "c": np.append(p["c"], np.full(extra, 10 ** rng.uniform(6, 13))),
        "A_ub": np.hstack([p["A_ub"], -np.eye(extra)]),
        "A_eq": np.pad(p["A_eq"], [(0, 0), (0, extra)]),
        "bounds": np.vstack([p["bounds"], [[0, np.inf]] * extra]),
    }
    owners = labels[np.abs(p["A_ub"]).argmax(axis=1)]
    return {**p, **changed}, np.append(labels, owners), float


def with_specks(program, labels, rng):
    """Some zeros are rounding errors instead."""
    p = _dense(program)
    for name in ("c", "A_ub", "b_ub"):
        specks = 1e-17 * rng.normal(size=p[name].shape)
        p[name] = p[name] + specks * (rng.random(specks.shape) < 0.1)
    return p, labels, float


DISGUISES = [
    in_other_units,
    with_loose_bounds,
    with_offsets,
    with_penalties,
    with_specks,
]


def fixed_charge_program(seed, big, link_is_common):
    """Return a relaxed choice of plants with rows x <= big y, labels and the optimum.

    Plant j makes a unit for its own cost plus 1 / big of its fixed cost.
    """
    rng, n = np.random.default_rng(seed), 4
    costs, fixed, capacities = rng.uniform(1, 2, (3, n))
    fixed *= big ** rng.choice([0, 0.5, 1])
    demand = 0.6 * capacities.sum()
    program = {
        "c": np.append(costs, fixed),
        "A_ub": np.block([[np.eye(n), -big * np.eye(n)], [np.zeros(n), np.ones(n)]]),
        "b_ub": np.append(np.zeros(n), 2),
        "A_eq": [np.append(np.ones(n), np.zeros(n))],
        "b_eq": [demand],
        "bounds": np.column_stack([np.zeros(2 * n), np.append(capacities, np.ones(n))]),
    }
    labels = np.append(np.arange(n), np.arange(n) + n * link_is_common)
    order = np.argsort(costs + fixed / big)
    made = np.diff(np.minimum(capacities[order].cumsum(), demand), prepend=0)
    return program, labels, (costs + fixed / big)[order] @ made
