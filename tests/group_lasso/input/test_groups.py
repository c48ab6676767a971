"""The forms of groups and weights, and groups from column names."""

import pickle

import numpy as np
import pandas as pd
import pytest
from group_lasso.helpers import make_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from sklearn_adapl.group_lasso import GroupLassoPL, groups_from_names

X, y = make_data(p=5)
FRAME = pd.DataFrame(X, columns=["a1", "a2", "b1", "b2", "c1"])


def fit(groups, data=FRAME, **parameters):
    return GroupLassoPL(groups, 0.1, tol=1e-14, **parameters).fit(data, y)


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        (2, [0, 1, 2]),
        (np.int64(2), [0, 1, 2]),
        ((7, 7, 3, 3, 10), [3, 7, 10]),
        (np.array([0.5, 0.5, 1, 1, 2]), [0.5, 1, 2]),
        (np.array([1, 1, 2, 2, 0], dtype=np.uint8), [0, 1, 2]),
        (list("yyxxz"), ["x", "y", "z"]),
        (np.array(list("yyxxz")), ["x", "y", "z"]),
        (["x", "x", 4, 4, "4"], [4, "4", "x"]),
        ([[4], [1, 0], (2, 3)], [0, 1, 2]),
        ([range(2), {2, 3}, np.array([4])], [0, 1, 2]),
        ([["a1", "a2"], FRAME.columns[2:4], [4]], [0, 1, 2]),
        ({"z": ["a2", 0], "m": [2, 3], "n": ["c1"]}, ["z", "m", "n"]),
        (lambda name: name[0], ["a", "b", "c"]),
        (lambda name: (name[0], 0), [("a", 0), ("b", 0), ("c", 0)]),
    ],
)
def test_every_form_gives_the_same_fit(groups, labels):
    model = fit(groups)
    assert_allclose(model.coef_, fit([0, 0, 1, 1, 2]).coef_, atol=1e-6)
    assert model.group_labels_.tolist() == labels


def test_rows_of_a_2d_array_are_lists():
    coef = fit(np.array([[2, 3], [0, 1]]), X[:, :4]).coef_
    assert_allclose(coef, fit(2, X[:, :4]).coef_, atol=1e-6)


def test_a_run_may_exceed_the_width_and_ones_are_labels():
    assert_array_equal(fit(10**30).coef_, fit([1] * 5).coef_)


def test_single_columns_are_labelled_by_name_or_index():
    by_name, by_index = fit(None), fit(None, X)
    assert by_name.active_groups_.tolist() == list(FRAME.columns[by_name.coef_ != 0])
    assert_array_equal(by_index.active_groups_, np.flatnonzero(by_index.coef_))


def test_norms_and_active_groups_describe_the_coefficients():
    model = fit(list("yyxxz"), weights={"x": 100})
    assert model.active_groups_.tolist() == ["y", "z"]
    expected = [0, np.hypot(*model.coef_[:2]), abs(model.coef_[4])]
    assert_allclose(model.group_norms_, expected)


def test_an_overlapping_group_is_active_only_through_its_own_part():
    model = fit({"big": range(5), "small": [0, 1]}, weights={"big": 100})
    assert model.active_groups_.tolist() == ["small"]
    assert_allclose(model.group_norms_, [0, np.linalg.norm(model.coef_)])


@pytest.mark.parametrize(
    ("groups", "weights"),
    [
        ([3, 3, 3, 1, 2], [0.1, 5, 3**0.5]),
        ([3, 3, 3, 1, 2], {2: 5, 1: 0.1}),
        (list("cccab"), pd.Series({"c": 3**0.5, "a": 0.1, "b": 5})),
        (list("cccab"), pd.Series({"b": 5, "a": 0.1})),
        ({"z": [4], "a": [0, 1, 2], "m": [3]}, [5, 3**0.5, 0.1]),
        ([[4], [0, 1, 2], [3]], {0: 5, 2: 0.1}),
    ],
)
def test_weights_follow_sorted_labels_or_the_lists(groups, weights):
    expected = fit([[0, 1, 2], [3], [4]], weights=[3**0.5, 0.1, 5])
    assert_allclose(fit(groups, weights=weights).coef_, expected.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("groups", "weights"),
    [
        ([-1, -1, 0, 0, 1], [2, 3]),
        ([-1, -1, 0, 0, 1], [np.inf, 2, 3]),
        ([-2.0, -1.0, 0.0, 0.0, 1.0], [2, 3]),
        ([-1, -1, "b", "b", "c"], {"b": 2, "c": 3}),
        ({-1: [0, 1], "b": [2, 3], "c": [4]}, [2, 3]),
        (lambda name: -1 if name[0] == "a" else name[0], [2, 3]),
    ],
)
def test_negative_labels_escape_every_penalty(groups, weights):
    model = fit(groups, weights=weights, l1_ratio=0.5, ridge=1.0)
    residual = y - model.predict(FRAME)
    assert_allclose(residual @ X[:, :2], 0, atol=1e-5)
    expected = fit([-1, -1, 0, 0, 1], weights={0: 2, 1: 3}, l1_ratio=0.5, ridge=1.0)
    assert_allclose(model.coef_, expected.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (0, "groups must be at least 1"),
        (True, "groups must be an integer"),
        (2.0, "groups must be None"),
        ("aabbc", "groups must be None"),
        ({0, 1, 2, 3, 4}, "groups must be None"),
        (iter(range(5)), "groups must be None"),
        ([], r"groups must hold one label per column of X \(5\), got 0"),
        ([0, 0, 1], r"one label per column of X \(5\), got 3\.$"),
        ([2, 3], r"groups=np\.repeat\(np\.arange\(2\), \[2, 3\]\)"),
        ([0, 0, np.nan, 1, 1], "groups contains NaN .* position 2"),
        (["a", None, "b", "b", "c"], "groups contains .* missing value at position 1"),
        ([0, [1, 2], 1, 1, 1], "groups must hold either labels"),
        ([[0, 1], 2, [3, 4]], r"groups\[1\] must be a list of columns"),
        ({"a": "a1"}, r"groups\['a'\] must be a list of columns"),
        ({}, "groups leaves out columns 'a1'"),
        ([[0, 1, 2, 3, 4], []], r"groups\[1\] is empty"),
        ([[0, 1], [2, 3, 5]], r"groups\[1\] holds the index 5, which is out of range"),
        ([[0, 1], [2, 3, -1]], r"groups\[1\] holds the index -1"),
        ([[0, 1], [2, 3, 10**30]], r"groups\[1\] holds the index 1000"),
        ([[0, 1], [2, 3, 4.0]], r"groups\[1\] must hold column indices or names"),
        ([[True] * 5], r"groups\[0\] must hold column indices or names"),
        ([np.ones(5, bool)], r"groups\[0\] must hold column indices or names"),
        ([[0, 1, "a1"], [2, 3, 4]], r"groups\[0\] lists column 'a1' twice"),
        ({"g": ["a1", "a9"]}, r"groups\['g'\] names column 'a9', which X does not"),
        ([[0, 1], [2, 4]], "groups leaves out column 'b2'"),
        (lambda name: None, "groups returned None for column 'a1'"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(groups)


@pytest.mark.parametrize("groups", [str.upper, [["a1"], [1, 2, 3, 4]]])
def test_names_need_a_frame(groups):
    with pytest.raises(ValueError, match=r"groups.*no column names.*set_output"):
        fit(groups, X)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1], r"weights must hold one weight per group \(3\)"),
        (1.0, "weights must hold one weight per group"),
        ([1, -1, 1], "weights must not be negative .* group 'b' is -1"),
        ([1, np.nan, 1], "weights contains NaN"),
        ({"b": np.nan}, "weights must not be negative or NaN"),
        ({"d": 1}, "weights has the key 'd'"),
        ({"a": "big"}, r"weights\['a'\] must be a number"),
        (["big"] * 3, "weights must hold numbers"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(list("aabbc"), weights=weights)


@pytest.mark.parametrize(
    ("column", "label"),
    [
        ("city", "city"),
        ("city_Oslo", "city"),
        ("cat__city_Oslo", "city"),
        ("outer__cat__city_New York", "city"),
        ("cat__city_age", "city"),
        ("cat__city__missing_", "city"),
        ("cat__city_x__y", "city"),
        ("spline__age_sp_0", "age"),
        ("poly__age^2", "age"),
        ("cat__age_tier_old", "age_tier"),
        ("num__age2", "age2"),
        ("age__city_Oslo", "city"),
        ("age_tier__age_sp_1", "age"),
        ("num__a__b", "a__b"),
        ("num___id", "_id"),
        ("num__cost (k$)", "cost (k$)"),
        ("num__agent", "num__agent"),
        ("num__page", "num__page"),
    ],
)
def test_groups_from_names(column, label):
    names = ["age", "age2", "age_tier", "city", "b", "a__b", "_id", "cost (k$)"]
    assert groups_from_names(names)(column) == label
    assert groups_from_names(reversed(names))(column) == label


def test_groups_from_names_pickles_and_prints():
    original = groups_from_names(pd.Index(["age", "city"]))
    assert pickle.loads(pickle.dumps(original)) == original
    assert repr(original) == "groups_from_names(['age', 'city'])"


@pytest.mark.parametrize("names", ["age", None, [], [1], [""]])
def test_groups_from_names_refuses_bad_names(names):
    with pytest.raises((ValueError, TypeError), match="names"):
        groups_from_names(names)


@pytest.mark.filterwarnings("ignore:Found unknown categories")
def test_pipeline_selects_whole_variables_when_folds_see_different_categories():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.uniform(-2, 2, 150),
            "age_tier": rng.choice(["low", "high"], 150),
            "city": ["Bergen", *rng.choice(["Oslo", "Rome", "Lima"], 148), "Zug"],
        }
    )
    target = table.age**2 + 2 * (table.city == "Oslo") + 0.1 * rng.normal(size=150)
    one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    encoder = ColumnTransformer(
        [("spline", SplineTransformer(), ["age"]), ("cat", one_hot, [1, 2])]
    )
    pipeline = make_pipeline(
        encoder, StandardScaler(), GroupLassoPL(groups_from_names(table.columns))
    ).set_output(transform="pandas")
    search = GridSearchCV(
        pipeline, {"grouplassopl__alpha": [0.1, 1]}, cv=3, error_score="raise"
    )
    model = search.fit(table, target).best_estimator_[-1]
    assert model.active_groups_.tolist() == ["age", "city"]
    dropped = model.feature_names_in_[model.coef_ == 0]
    assert dropped.tolist() == ["cat__age_tier_high", "cat__age_tier_low"]


@pytest.mark.parametrize(
    "weights", [{"b": 0, "a": np.inf}, {"a": np.inf, "b": 0, -1: 1}]
)
def test_a_series_of_weights_goes_by_label_beside_unpenalised_columns(weights):
    model = fit(["a", "b", -1, "a", "b"], weights=pd.Series(weights))
    assert model.active_groups_.tolist() == [-1, "b"]


def test_lists_whose_count_times_the_columns_passes_32_bits():
    X, y = make_data(p=4)
    wide = sparse.hstack([sparse.csc_array((40, 50_000)), X])
    lists = [[column] for column in range(50_004)]
    active = GroupLassoPL(lists, 1e-3).fit(wide, y).active_groups_
    assert active.tolist() == [50_000, 50_001, 50_002, 50_003]
