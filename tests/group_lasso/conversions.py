"""The documented conversions from skglm, celer and adelie, on one small problem."""

import numpy as np
from group_lasso.helpers import plain

SIZES = [2, 4, 3, 3]
STARTS = np.array([0, 2, 6, 9])
LISTS = [list(range(a, a + size)) for a, size in zip(STARTS, SIZES, strict=True)]

# The task, and adelie's alpha and penalty.
ADELIE_CASES = [
    ("single", 1.0, None),
    ("single", 1.0, [0.5, 0, 2, 1]),
    ("single", 0.4, [2, 0, 2, 2]),
    ("binary", 1.0, None),
    ("binary", 0.4, [2, 2, 2, 2]),
    ("multi", 1.0, None),
    ("multi", 0.4, [2, 2, 2, 2]),
    ("multinomial", 1.0, None),
    ("multinomial", 1.0, [0.5, 1, 2, 1]),
]


def from_skglm(task, alpha, weights=None, feature_weight=0.0, **same):
    """Convert skglm's or celer's parameters; celer has a subset of skglm's."""
    return plain(
        task,
        np.repeat(np.arange(len(SIZES)), SIZES),
        alpha * (1 + feature_weight),
        l1_ratio=feature_weight / (1 + feature_weight),
        weights=np.ones(len(SIZES)) if weights is None else weights,
        tol=1e-13,
        **same,
    )


def from_adelie(task, lmda, alpha, penalty):
    n_outputs = 3 if task in ("multi", "multinomial") else 1
    sizes = np.diff(STARTS, append=sum(SIZES))
    penalty = np.sqrt(n_outputs * sizes) if penalty is None else np.array(penalty)
    return plain(
        task,
        np.repeat(np.where(penalty == 0, -1, np.arange(len(sizes))), sizes),
        n_outputs * lmda * alpha,
        ridge=n_outputs * lmda * (1 - alpha) * penalty.max(),
        weights=penalty[penalty > 0],
        tol=1e-13,
    )
