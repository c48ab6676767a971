"""The scikit-learn contract, bad input, warm starts, storage and real data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from group_lasso.helpers import (
    REAL_FILES,
    TASKS,
    Oracle,
    alpha_max_of,
    cross_validated,
    load,
    make_data,
    plain,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_sample_weight_equivalence_on_dense_data,
    check_sample_weight_equivalence_on_sparse_data,
    parametrize_with_checks,
)

from sklearn_adapl.group_lasso import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCV,
    group_lasso_path,
)

ESTIMATORS = [
    GroupLassoPL(),
    GroupLassoPLClassifier(),
    GroupLassoPLCV(groups=2, alphas=3, eps=0.01, cv=3),
    GroupLassoPLClassifierCV(groups=2, alphas=3, eps=0.01, cv=3),
    GroupLassoPL(alpha=0.01, loss="poisson", standardize=True),
]
OVERLAPPING = [range(6), range(4, 10), range(8, 12)]


def beyond_default_tol(estimator):
    if getattr(estimator, "loss", None) == "squared_error":
        return {}
    reason = "asks for 7 digits of the predictions; passes at a tight tol below"
    return {
        f"check_sample_weight_equivalence_on_{form}_data": reason
        for form in ("dense", "sparse")
    }


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=beyond_default_tol)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [*ESTIMATORS, GroupLassoPL(3, alpha=0.01)])
def test_sample_weight_checks_at_a_tight_tol(estimator):
    tight = clone(estimator).set_params(tol=1e-14)
    check_sample_weight_equivalence_on_dense_data(type(tight).__name__, tight)
    check_sample_weight_equivalence_on_sparse_data(type(tight).__name__, tight)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_feature_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("task", ["single", "binary"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -1),
        ("alpha", np.inf),
        ("alpha", [1]),
        ("l1_ratio", 1.5),
        ("ridge", -1),
        ("positive", "yes"),
        ("fit_intercept", None),
        ("tol", np.nan),
        ("max_iter", 0),
        ("max_iter", 1.5),
        ("warm_start", 2),
        ("verbose", -1),
    ],
)
def test_bad_parameters_are_named(task, name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must"):
        plain(task, **{name: value}).fit(*make_data(task))


def spoil(array, value):
    array = array.astype(float)
    array[3] = value
    return array


@pytest.mark.parametrize("task", ["single", "binary"])
def test_bad_data_is_named(task):
    X, y = make_data(task)
    ones = np.ones(len(y))
    for data, message in [
        ((spoil(X, np.nan), y), "X contains NaN .* row 3"),
        ((sparse.csr_array(spoil(X, np.inf)), y), "X contains infinity in row 3"),
        ((X[:, 0], y), "X is not a 2-D table"),
        ((X, spoil(y, np.nan)), "y contains NaN .* position 3"),
        ((X, spoil(y, np.inf)), "y contains infinity in row 3"),
        ((X, y[1:]), "X and y have inconsistent numbers of samples: 40 and 39"),
        ((X, y[:, None, None]), r"y (must have shape|should be a 1d array)"),
        ((X, y, spoil(ones, -1)), "sample_weight must be .* sample 3 is -1"),
        ((X, y, ones[1:]), "sample_weight must hold one weight per sample"),
        ((X, y, 0 * ones), "sample_weight is zero everywhere"),
    ]:
        for model in [plain(task), cross_validated(task)]:
            with pytest.raises(ValueError, match=message):
                model.fit(*data)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_entry_is_found_where_it_has_no_effect(form, value):
    X, y = np.ones((500, 500)), np.ones(500)
    X[3, 7] = value
    model = GroupLassoPL(weights={7: np.inf})
    with pytest.raises(ValueError, match=r"X contains .* in row 3, column 7"):
        model.fit(form(X), y, sample_weight=np.arange(500) != 3)


@pytest.mark.parametrize(
    ("labels", "class_weight", "message"),
    [
        (["a", "a"], None, "y needs at least two classes .* only one class, 'a'"),
        (["a", "b"], {"b": 0}, "y needs at least two classes"),
        (np.array(["a", 1], dtype=object), None, "y mixes labels"),
        ([0.5, 1.5], None, "Unknown label type"),
        (["a", "b"], {"c": 1}, "class_weight has the key 'c'"),
        (["a", "b"], {"a": -1}, r"class_weight\['a'\] must be at least 0"),
        (["a", "b"], "even", "class_weight must be None, 'balanced' or a dict"),
    ],
)
def test_bad_classes_are_named(labels, class_weight, message):
    X, y = make_data("binary")
    with pytest.raises((ValueError, TypeError), match=message):
        GroupLassoPLClassifier(class_weight=class_weight).fit(X, np.asarray(labels)[y])


def test_a_class_without_weight_counts_as_absent():
    X, y = make_data("multinomial")
    model = GroupLassoPLClassifier(3, tol=1e-14, class_weight={1: 0}).fit(X, y)
    expected = GroupLassoPLClassifier(3, tol=1e-14).fit(X[y != 1], y[y != 1])
    assert model.classes_.tolist() == [0, 2]
    assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("make", [plain, cross_validated])
def test_a_failed_fit_leaves_the_last_model_whole(make):
    X, y = make_data("binary")
    model = make("binary", [0, 1, 2] * 4).fit(X, y)
    expected = model.predict(X)
    with pytest.raises(ValueError, match="one label per column"):
        model.fit(X[:, :5], y + 10)
    assert_array_equal(model.predict(X), expected)


def test_a_column_target_keeps_its_shape():
    X, y = make_data()
    model = GroupLassoPL(3, 0.1).fit(X, y[:, None])
    assert_allclose(model.predict(X), clone(model).fit(X, y).predict(X)[:, None])
    assert model.coef_.shape == (1, 12)


@pytest.mark.parametrize("task", TASKS)
def test_an_unconverged_fit_warns_and_keeps_a_true_gap(task):
    X, y = make_data(task, p=30)
    model = plain(task, 3, 1e-3, max_iter=1, tol=1e-12)
    with pytest.warns(ConvergenceWarning, match=r"gap is .*tol=1e-12.*max_iter") as got:
        model.fit(X, y)
    assert [warning.filename for warning in got] == [__file__]
    oracle = Oracle(model, X, y)
    assert oracle.value() - oracle.optimum() <= model.dual_gap_
    assert model.history_["gap"][-1] == model.dual_gap_
    assert model.history_["objective"][-1] == pytest.approx(oracle.value())


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("groups", [3, OVERLAPPING])
def test_a_warm_start_from_a_memory_map_has_nothing_left_to_do(task, groups, tmp_path):
    X, y = make_data(task)
    model = plain(task, groups, 0.01, tol=1e-12, warm_start=True).fit(X, y)
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    loaded.set_params(tol=1e-5).fit(X, y)
    assert loaded.n_iter_ <= 1 < model.n_iter_
    assert_allclose(loaded.coef_, model.coef_, atol=1e-6)


@pytest.mark.parametrize("task", ["single", "multinomial"])
def test_a_warm_start_survives_any_change(task):
    X, y = make_data(task)
    model = plain(task, 3, 0.02, tol=1e-13, warm_start=True).fit(X, y)
    for change in [
        {"alpha": 0.05},
        {"groups": OVERLAPPING},
        {"groups": [range(5), [4, 5, *range(6, 10)], range(8, 12)], "l1_ratio": 0.2},
        {"weights": [np.inf, 1, 1]},
        {"positive": True, "weights": None},
        {"fit_intercept": False},
        {"groups": [-1] * 2 + [0] * 10, "positive": False, "ridge": 0.1},
        {"groups": 4, "alpha": 100},
        {"alpha": 0.02},
    ]:
        previous, snapshot = model.coef_, model.coef_.copy()
        cold = clone(model.set_params(**change)).fit(X, y)
        assert_allclose(model.fit(X, y).coef_, cold.coef_, atol=1e-5)
        assert_allclose(model.intercept_, cold.intercept_, atol=1e-5)
        assert_array_equal(previous, snapshot)
    assert_array_equal(
        model.fit(X[:, :7], y).coef_, clone(model).fit(X[:, :7], y).coef_
    )


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("make", [plain, cross_validated])
def test_storage_keeps_predictions_and_no_data(task, make, tmp_path):
    X, y = make_data(task, n=1500)
    model = make(task, OVERLAPPING).fit(X, y)
    stored = pickle.dumps(model)
    assert len(stored) < 8 * len(y)
    assert stored.count(b"sklearn_adapl") == 1
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for copy in [pickle.loads(stored), mapped, clone(model).fit(X, y)]:
        assert_array_equal(copy.predict(X), model.predict(X))
        assert_array_equal(copy.coef_, model.coef_)


def test_fits_in_threads_do_not_disturb_each_other():
    def fit(task):
        return plain(task, 5, 0.01).fit(*make_data(task, n=100, p=100)).coef_

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, TASKS * 2))
    for coef, task in zip(together, TASKS * 2, strict=True):
        assert_array_equal(coef, fit(task))


@pytest.mark.parametrize("task", TASKS)
def test_select_from_model_keeps_the_active_groups(task):
    X, y = make_data(task, n=200)
    for model in [plain(task, 4), cross_validated(task, 4, eps=0.5)]:
        if hasattr(model, "alpha"):
            model.set_params(alpha=0.5 * alpha_max_of(model, X, y))
        assert_array_equal(SelectFromModel(model).fit_transform(X, y), X[:, :4])


def test_groups_can_be_searched():
    X, y = make_data(n=60, p=40)
    fitting = [list(range(4)), list(range(4, 40))]
    candidates = [40, np.arange(40) % 4, fitting, {"all": range(40)}]
    search = GridSearchCV(GroupLassoPL(alpha=0.2), {"groups": candidates}, cv=3)
    assert search.fit(X, y).best_params_["groups"] == fitting


def assert_certified(model, X, y):
    assert model.fit(X, y).dual_gap_ <= model.history_["target"][-1]


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("name", REAL_FILES)
def test_defaults_converge_on_real_data(data_dir, name, scaled):
    X, y, groups, task = load(data_dir, name, scaled)
    assert_certified(GroupLassoPL(groups), X, y)
    assert_certified(plain(task, groups), X, y)


@pytest.mark.parametrize("name", REAL_FILES)
def test_paths_and_cv_converge_on_real_data(data_dir, name):
    X, y, groups, task = load(data_dir, name)
    _, coefs, gaps = group_lasso_path(X, y, groups=groups)
    assert (gaps <= 1e-6 * np.mean(y**2.0) / 2).all()
    assert coefs[:, -1].any()
    search = (GroupLassoPLCV if task == "single" else GroupLassoPLClassifierCV)(groups)
    assert_certified(search.set_params(random_state=0), X, y)
    assert search.best_score_ > search.cv_scores_[0].mean()


@pytest.mark.parametrize("groups", [None, 3])
@pytest.mark.parametrize("name", ["breast_cancer", "wine", "diabetes"])
def test_defaults_converge_on_unscaled_scikit_learn_data(name, groups):
    options = {"scaled": False} if name == "diabetes" else {}
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True, **options)
    assert_certified(GroupLassoPL(groups), X, y)
    if name != "diabetes":
        assert_certified(GroupLassoPLClassifier(groups), X, y)


@pytest.mark.parametrize("task", ["single", "binary"])
@pytest.mark.parametrize("make", [plain, cross_validated])
def test_a_model_stored_without_the_newer_attributes_works_as_before(make, task):
    X, y = make_data(task)
    model = make(task, 3).fit(X, y)
    stored = pickle.loads(pickle.dumps(model))
    for name in ["standardize", "loss", "power", "_fitted_loss", "_coef_path"]:
        vars(stored).pop(name, None)
    assert (repr(stored), stored.get_params()) == (repr(model), model.get_params())
    assert stored.score(X, y) == model.score(X, y)
    assert not hasattr(stored, "coef_path_")
    assert_array_equal(stored.fit(X, y).coef_, model.coef_)
