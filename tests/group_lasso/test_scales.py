"""Fits agree with cvxpy whatever the units, the offsets and the unpenalised columns.

cvxpy solves a well-scaled problem. The estimator gets the same problem in other units.
"""

import numpy as np
import pytest
from group_lasso.helpers import ALL_TASKS, Oracle, alpha_max_of, make_data, plain
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone

LABELS = np.arange(8) // 2
# Powers of two and data on a binary grid make every change of units exact.
EXPONENTS = st.integers(-20, 20)


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, phases=[Phase.generate])
@given(
    task=st.sampled_from(ALL_TASKS),
    seed=st.integers(0, 2**16),
    exponents=st.lists(EXPONENTS, min_size=4, max_size=4),
    y_exponent=EXPONENTS,
    offset=st.sampled_from([0, 2.0**10, 2.0**30]),
    has_unpenalised=st.booleans(),
    weighs_by_unit=st.booleans(),
    fraction=st.sampled_from([0.5, 0.05, 1e-3]),
    form=st.sampled_from([np.ascontiguousarray, np.asfortranarray, sparse.csr_array]),
)
def test_the_fit_is_optimal_in_any_units(
    task,
    seed,
    exponents,
    y_exponent,
    offset,
    has_unpenalised,
    weighs_by_unit,
    fraction,
    form,
):
    rng = np.random.default_rng(seed)
    X, y = make_data(task, n=80, p=8, seed=seed)
    X = np.round(256 * X) / 256
    labels = np.where(has_unpenalised & (LABELS == 3), -1, LABELS)
    units = 2.0 ** np.array(exponents)  # by sorted label
    scales = units[np.unique(labels, return_inverse=True)[1]]
    offsets = offset * rng.integers(-1, 2, 8)
    y_unit, y_offset, effect = 1.0, 0.0, np.zeros(8)
    if task in ("single", "multi"):
        y, y_unit, y_offset = np.round(256 * y) / 256, 2.0**y_exponent, offset
        effect[labels < 0] = 2.0**12
    big_X = form((X + offsets) * scales)
    big_y = y_unit * ((y.T + X @ effect).T + y_offset)

    weights = units if weighs_by_unit else np.ones(4)
    model = plain(task, labels, weights=weights)
    model.set_params(alpha=fraction * alpha_max_of(model, big_X, big_y))
    model.fit(big_X, big_y)

    # A weight far above the others keeps its group at zero, and would trouble cvxpy.
    strengths = model.alpha * weights / units / y_unit
    strengths[strengths > 1e3] = np.inf
    oracle = Oracle(clone(model).set_params(alpha=1.0, weights=strengths), X, y)
    coef = model.coef_ * scales / y_unit
    intercept = model.intercept_ / y_unit + coef @ offsets - y_offset
    if task == "cox":  # its loss ignores a shift
        intercept = 0.0
    value, optimum = oracle.value(coef - effect, intercept), oracle.optimum()
    gap, objective = model.dual_gap_ / y_unit**2, model.objective_ / y_unit**2
    assert gap <= 1e-6 * objective
    assert objective - gap - 1e-8 <= optimum <= objective + 1e-8
    # The intercept holds offset * effect, and so is itself rounded.
    rounding = (1e-15 * offset * np.abs(coef).sum()) ** 2
    assert value == pytest.approx(objective, rel=1e-8, abs=rounding)
