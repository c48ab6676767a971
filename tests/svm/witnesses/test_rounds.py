import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from svm.helpers import (
    KERNELS,
    load_sets,
    planted_sets,
    primal_optimum,
    ragged_sets,
    signs_of,
)

from sklearn_adapl.svm import MultipleInstanceSVC


def overlapping_sets():
    return ragged_sets(100, n_features=10, spread=2)


@pytest.mark.filterwarnings("ignore:.*collapsed.*0 vs rest")  # it has no witnesses
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_planted_witnesses_are_found(kernel, n_classes):
    model = MultipleInstanceSVC(kernel=kernel, gamma=0.02)
    train, test = (planted_sets(n_classes=n_classes, seed=seed) for seed in (0, 1))
    model.fit(*train[:2])
    for sets, y, witnesses in (train, test):
        planted = y > 0
        assert_array_equal(model.predict(sets)[planted], y[planted])
        assert_array_equal(model.deciding_points(sets)[planted], witnesses[planted])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-8])
def test_objective_never_rises(kernel, tol):
    sets, y = overlapping_sets()
    model = MultipleInstanceSVC(C=3, kernel=kernel, tol=tol).fit(sets, y)
    assert len(model.round_objectives_) > 1
    assert np.all(np.diff(model.round_objectives_) <= 0)
    scores = np.array([one.max() for one in model.point_scores(sets)])
    assert_allclose(model.decision_function(sets), scores)
    vector_scores = model.point_scores(model.support_vectors_) - model.intercept_
    loss = np.maximum(0, 1 - signs_of(y) * scores).sum()
    objective = model.dual_coef_[0] @ vector_scores / 2 + 3 * loss
    assert model.objective_ == model.round_objectives_[-1] == pytest.approx(objective)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-8])
def test_gap_certifies_the_convex_step_on_the_final_witnesses(tol, fit_intercept):
    sets, y = overlapping_sets()
    weights = np.linspace(0.2, 2, len(y))
    model = MultipleInstanceSVC(tol=tol, fit_intercept=fit_intercept)
    witnesses = model.fit(sets, y, weights).deciding_points(sets)
    reduced = [
        points[[witness]] if label else points
        for points, label, witness in zip(sets, y, witnesses, strict=True)
    ]
    optimum = primal_optimum(reduced, y, weights, fit_intercept)
    assert -1e-8 <= model.objective_ - optimum <= model.dual_gap_ + 1e-8
    assert model.dual_gap_ <= tol * model.objective_


def test_unsettled_witnesses_warn():
    with pytest.warns(
        ConvergenceWarning, match="witnesses had not settled.*max_rounds"
    ):
        model = MultipleInstanceSVC(max_rounds=1).fit(*overlapping_sets())
    assert len(model.round_objectives_) == 1


def test_unfinished_convex_step_warns():
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        MultipleInstanceSVC(C=100, max_iter=1, tol=1e-14).fit(*ragged_sets(300))


@pytest.mark.parametrize("kernel", KERNELS)
def test_pos_label_names_the_class_with_witnesses(kernel):
    sets, y, _ = planted_sets()
    names = np.where(y, "musk", "non-musk")
    expected = MultipleInstanceSVC(kernel=kernel).fit(sets, y)
    model = MultipleInstanceSVC(kernel=kernel, pos_label="musk").fit(sets, names)
    assert_allclose(model.decision_function(sets), -expected.decision_function(sets))
    assert_array_equal(model.deciding_points(sets), expected.deciding_points(sets))
    assert_array_equal(model.predict(sets), names)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("pos_label", [0, 1])
def test_warm_start_keeps_the_witnesses(kernel, pos_label):
    sets, y = overlapping_sets()
    model = MultipleInstanceSVC(kernel=kernel, pos_label=pos_label, tol=1e-8)
    objective, n_iter = model.fit(sets, y).objective_, model.n_iter_
    model.set_params(warm_start=True).fit(sets, y)
    assert model.round_objectives_[0] == pytest.approx(objective, rel=1e-7)
    assert model.n_iter_ < n_iter


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("name", ["musk1", "elephant"])
def test_defaults_settle_on_real_sets(data_dir, name, scaled, kernel):
    sets, y = load_sets(data_dir, name, scaled)
    model = MultipleInstanceSVC(kernel=kernel).fit(sets, y)
    assert model.dual_gap_ <= 1e-4 * model.objective_
    assert model.score(sets, y) > 0.8
