"""SetSVCCV as its users meet it."""

import pickle
import signal
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import log_loss, recall_score
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    cross_val_score,
)
from sklearn.utils import estimator_checks

from sklearn_adapl.sets import SetSVCCV
from sklearn_adapl.sets._search import _folds, _models, _run, _trials
from sklearn_adapl.sets._search._candidates import MODELS

pytestmark = pytest.mark.filterwarnings("error")

ONE = {"model": "rbf_embedding", "relative_gamma": 1, "relative_C": 1}
MEANS = {"model": "linear_means", "relative_C": 1}
POOLED = [name for name in MODELS if name != "witness"]


def blobs(n_sets=36, n_classes=2, gap=1.5, seed=0):
    rng = np.random.default_rng(seed)
    y = np.arange(n_sets) % n_classes
    centres = gap * np.eye(4)[y] + 0.7 * rng.normal(size=(n_sets, 4))
    return [c + 0.5 * rng.normal(size=(rng.integers(1, 6), 4)) for c in centres], y


def long_table(sets):
    """Return interleaved rows and their ids; the sets keep their order."""
    ids = np.arange(len(sets)).repeat(list(map(len, sets)))
    place = np.concatenate([np.arange(len(points)) for points in sets])
    order = np.argsort(place, kind="stable")
    return np.vstack(sets)[order], ids[order]


def quick(**parameters):
    return SetSVCCV(**{"candidates": ONE, "cv": 3, **parameters})


@pytest.fixture(scope="module")
def fitted():
    sets, y = blobs(n_classes=3)
    labels = np.array(["c", "a", "b"])[y]
    return SetSVCCV(cv=3).fit(sets, labels), sets, labels


def test_the_results_cover_all_models_and_name_the_best(fitted):
    model = fitted[0]
    table = pd.DataFrame(model.cv_results_)
    assert set(table["param_model"]) == set(MODELS)
    best = table.loc[table["mean_test_score"].idxmax()]
    assert (best.name, best["rank_test_score"]) == (model.best_index_, 1)
    assert (best["params"], best["mean_test_score"]) == (
        model.best_params_,
        model.best_score_,
    )
    assert_allclose(table.filter(like="split").mean(axis=1), table["mean_test_score"])
    assert table["converged"].all()


def test_all_answers_agree_and_survive_pickling(fitted):
    model, new = fitted[0], blobs(300, 3, gap=0.3, seed=1)[0]
    predicted, chances = model.predict(new), model.predict_proba(new)
    assert_array_equal(predicted, model.best_estimator_.predict(new))
    assert_array_equal(predicted, model.classes_[chances.argmax(axis=1)])
    assert_array_equal(
        predicted, model.classes_[model.decision_function(new).argmax(1)]
    )
    assert_allclose(chances.sum(axis=1), 1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(new), chances)


def test_the_best_settings_and_any_n_jobs_give_the_same_model(fitted):
    model, sets, labels = fitted
    parallel = SetSVCCV(cv=3, n_jobs=2).fit(sets, labels)
    assert_array_equal(
        parallel.cv_results_["mean_test_score"], model.cv_results_["mean_test_score"]
    )
    for other in (parallel, quick(candidates=model.best_params_).fit(sets, labels)):
        assert_array_equal(other.decision_function(sets), model.decision_function(sets))


@pytest.mark.parametrize("name", MODELS)
def test_a_clone_of_the_best_estimator_is_the_same_model(name):
    sets, y = blobs(n_classes=3)
    weights = np.random.default_rng(0).uniform(1, 5, len(y))
    grid = {**ONE, "model": name, "relative_C": 10}
    model = quick(candidates=grid, class_weight={0: 2}, n_components=20, random_state=3)
    model.fit(sets, y, weights)
    rebuilt = clone(model.best_estimator_).fit(sets, y, svc__sample_weight=weights)
    assert_array_equal(rebuilt.decision_function(sets), model.decision_function(sets))


@pytest.mark.parametrize("name", POOLED)
@pytest.mark.parametrize("large", [False, True])
def test_held_out_answers_are_those_of_the_public_parts(name, large, monkeypatch):
    if large:
        monkeypatch.setattr(_models, "MOST_POINTS_SHARED", 50)
        monkeypatch.setattr(_models, "_MOST_EXACT_WORK", 0)
    monkeypatch.setattr("sklearn_adapl.sets._search._trials._SEARCH_TOL", 1e-9)
    sets, y = blobs()
    train, test = np.arange(24), np.arange(35, 23, -1)
    seen = []

    def scorer(estimator, X, y):
        seen.append(estimator.decision_function(X))
        return 0

    grid = {**ONE, "model": name, "relative_C": 3}
    model = quick(candidates=grid, cv=[(train, test)], scoring=scorer, n_components=25)
    pipeline = model.fit(sets, y).best_estimator_
    assert len(pipeline) == 2 + (name in MODELS[:4]) + (large and "rbf" in name)
    svc = clone(pipeline[-1]).set_params(tol=1e-9)
    inputs = pipeline[:-1].transform(sets)
    svc.fit([inputs[i] for i in train], y[train])
    new = [as_if_new(pipeline, sets, i) for i in test]
    assert_allclose(seen[0], svc.decision_function(new), atol=1e-3)


@pytest.mark.parametrize("rank", [0, 4, 150])
def test_columns_beyond_the_number_of_points_change_no_score(rank, monkeypatch):
    monkeypatch.setattr("sklearn_adapl.sets._search._trials._SEARCH_TOL", 1e-9)
    rng = np.random.default_rng(0)
    y, points = np.arange(16) % 2, rng.normal(size=(16, 3, rank))
    points[::2] += 0.3
    points[:6, 0] = points[6, 0]  # landmarks pass over repeats
    cube = 1e3 + points @ rng.normal(size=(rank, 150)) * rng.uniform(1, 9, 150)
    grid = {**ONE, "model": POOLED, "standardize": [True, False]}
    model = quick(candidates=grid, n_components=20)
    found = model.fit(cube, y).cv_results_["mean_test_score"]
    monkeypatch.setattr(_trials, "has_spare_columns", lambda points, plan: False)
    assert_allclose(found, model.fit(cube, y).cv_results_["mean_test_score"], atol=1e-4)


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc_ovr"])
def test_a_scorer_that_misses_a_class_is_told_which(scoring):
    sets, y = blobs(n_classes=3)
    y[0] = 7
    with pytest.raises(ValueError, match="no set of the class 7 was held out"):
        quick(scoring=scoring).fit(sets, y)


def test_dask_input_is_collected():
    bags, frames = map(pytest.importorskip, ["dask.bag", "dask.dataframe"])
    sets, y = blobs()
    expected = quick().fit(sets, y).decision_function(sets)
    with pytest.importorskip("dask").config.set(scheduler="sync"):
        bag = bags.from_sequence(sets, npartitions=2)
        assert_array_equal(quick().fit(bag, y).decision_function(bag), expected)
        table = pd.DataFrame([one[0] for one in sets], columns=list("abcd"))
        model = quick().fit(frames.from_pandas(table, npartitions=2), y)
    assert model.best_estimator_.feature_names_in_.tolist() == list("abcd")


def as_if_new(pipeline, sets, position):
    """Transform a set, but project it on the landmarks that the other sets gave."""
    inputs = pipeline[0].transform(sets)
    new = inputs[position]
    for step in pipeline[1:-1]:
        own = np.atleast_2d(inputs[position])
        inputs, new = step.transform(inputs), step.transform([np.atleast_2d(new)])[0]
        if step.kernel == "rbf":
            others = step.components_[cdist(step.components_, own).min(axis=1) > 1e-6]
            images = step.transform(others).T
            new = images @ np.linalg.lstsq(images, new, rcond=None)[0]
    return new


def test_a_set_gains_nothing_from_being_among_the_landmarks():
    rng = np.random.default_rng(0)
    y = np.arange(60) % 2
    # Far apart as they are, new points have no image; known ones show the set's size.
    sets = [rng.normal(size=(1 + 5 * label, 20)) for label in y]
    model = quick(candidates={**ONE, "relative_gamma": 50}, scoring="accuracy")
    assert model.fit(sets, y).best_score_ < 0.7


def test_units_offsets_and_constant_columns_do_not_matter():
    sets, y = blobs()
    odd = [
        np.column_stack([one * [1e-9, 1, 1e9, 1] + [0, 1e6, 0, 0], [1e18] * len(one)])
        for one in sets
    ]
    expected = quick().fit(sets, y).decision_function(sets)
    assert_allclose(quick().fit(odd, y).decision_function(odd), expected, atol=1e-2)


@pytest.mark.parametrize("name", ["linear_means", "rbf_embedding", "partial_pooling"])
def test_all_input_forms_give_the_same_model(name):
    sets, y = blobs()
    model = quick(candidates={**ONE, "model": name})
    expected = model.fit(sets, y).predict_proba(sets)
    assert_allclose(model.predict_proba(list(map(sparse.csr_array, sets))), expected)
    table, ids = long_table(sets)
    frame = pd.DataFrame(table, columns=[*"abcd"])
    for X in (table, sparse.coo_matrix(table), frame):
        model.fit(X, y[ids], groups=ids)
        assert_allclose(model.predict_proba(X, ids), expected[ids], atol=2e-2)
    frames = [frame[ids == i] for i in range(len(y))]
    assert_array_equal(model.best_estimator_.predict(frames), model.predict(frames))
    assert model.score(frame, y[ids], groups=ids) == np.mean(
        (model.predict(frames) == y)[ids]
    )


def test_global_settings_of_scikit_learn_change_nothing():
    sets, y = blobs()
    sets = list(map(sparse.csr_array, sets))
    model = quick(candidates=[ONE, MEANS], scoring="f1")
    expected = model.fit(sets, y, 1 + y).predict_proba(sets)
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        assert_array_equal(model.fit(sets, y, 1 + y).predict_proba(sets), expected)


def test_weight_zero_leaves_a_set_out_and_only_ratios_matter():
    sets, y = blobs()
    weights = np.random.default_rng(0).uniform(1, 3, len(y))
    expected = quick().fit(sets, y, weights).predict_proba(sets)
    model = quick().fit([1e6 * sets[0], *sets], [7, *y], [0, *(1024 * weights)])
    assert model.classes_.tolist() == [0, 1]
    assert_allclose(model.predict_proba(sets), expected, atol=1e-6)


def test_a_class_of_weight_zero_is_left_out():
    model = quick(class_weight={0: 0}).fit(*blobs(n_classes=3))
    assert model.classes_.tolist() == model.best_estimator_.classes_.tolist() == [1, 2]


def test_balanced_weights_find_a_rare_class():
    sets, y = blobs(1000, gap=0.8)
    train = [i for i in range(600) if y[i] == 0 or i < 40]
    recalls = [
        recall_score(
            y[600:],
            quick(candidates=MEANS, class_weight=weight)
            .fit([sets[i] for i in train], y[train])
            .predict(sets[600:]),
        )
        for weight in (None, "balanced")
    ]
    assert recalls[0] < 0.3 < 0.6 < recalls[1]


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_probabilities_are_near_the_true_ones(share):
    rng = np.random.default_rng(0)
    y = rng.random(3000) < share
    x = rng.normal(size=3000) + 2 * y
    true = expit(2 * x - 2 + np.log(share / (1 - share)))
    model = quick(candidates=MEANS).fit(x[:1000, None], y[:1000])
    chances = model.predict_proba(x[1000:, None])[:, 1]
    assert np.abs(chances - true[1000:]).mean() < 0.025
    assert log_loss(y[1000:], chances) < log_loss(y[1000:], true[1000:]) + 0.01


def test_noise_gets_no_warning_and_no_confidence():
    sets, y = blobs(60, gap=0)
    model = quick(candidates=[{**ONE, "model": name} for name in MODELS]).fit(sets, y)
    assert np.abs(model.predict_proba(blobs(gap=0, seed=1)[0]) - 0.5).mean() < 0.15


def test_equal_sets_give_the_larger_class():
    model = SetSVCCV(cv=2).fit(np.ones((12, 2, 3)), [0, 1, 1] * 4)
    assert model.predict(np.ones((1, 2, 3))).tolist() == [1]
    assert model.predict_proba(np.ones((1, 2, 3)))[0, 1] == pytest.approx(
        2 / 3, abs=0.1
    )


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("scoring", [None, "balanced_accuracy", "f1_macro"])
def test_a_class_may_have_fewer_sets_than_folds(count, scoring):
    sets, y = blobs(20)
    rare = [np.full((2, 4), -5.0) + 0.1 * i for i in range(count)]
    model = SetSVCCV(candidates={**ONE, "relative_C": [1, 10]}, scoring=scoring)
    model.fit(sets + rare, [*y, *[2] * count])
    assert model.predict(rare).tolist() == [2] * count
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize("scoring", ["roc_auc", "neg_log_loss"])
def test_scores_that_one_fold_cannot_give_come_from_all(scoring):
    model = quick(candidates=MEANS, cv=LeaveOneOut(), scoring=scoring)
    model.fit(*blobs(12, gap=4))
    assert np.isnan(model.cv_results_["split0_test_score"]).all()
    assert model.best_score_ == pytest.approx(int(scoring == "roc_auc"), abs=0.2)


def test_a_fold_may_lack_a_class_to_train_on():
    sets, y = blobs(30, 3, gap=6)
    order = np.argsort(y)
    model = quick(cv=KFold(3)).fit([sets[i] for i in order], y[order])
    assert model.cv_results_["mean_test_accuracy"].tolist() == [0]
    assert model.score(sets, y) == 1


def test_scoring_ranks_the_candidates_with_the_sample_weights():
    sets, y = blobs(gap=1)
    weights = np.random.default_rng(0).uniform(1, 9, len(y))
    grid = {"model": "rbf_means", "relative_C": [0.1, 100]}
    results = (
        quick(candidates=grid, scoring="accuracy").fit(sets, y, weights).cv_results_
    )
    assert_allclose(results["mean_test_score"], results["mean_test_accuracy"])
    worst = quick(candidates=grid, scoring=lambda model, X, y: -model.score(X, y))
    accuracy = worst.fit(sets, y).cv_results_["mean_test_accuracy"]
    assert accuracy[worst.best_index_] == accuracy.min() < accuracy.max()


def test_speakers_can_be_kept_apart_in_every_form():
    rng = np.random.default_rng(0)
    speakers = np.arange(12).repeat(4)
    y = speakers % 2  # nothing but the voice tells the label
    sets = list(
        rng.normal(size=(12, 1, 6))[speakers] + 0.1 * rng.normal(size=(48, 2, 6))
    )
    assert quick(scoring="accuracy").fit(sets, y).best_score_ > 0.9
    apart = quick(scoring="accuracy", cv=GroupKFold(3)).fit(sets, y, groups=speakers)
    assert apart.best_score_ < 0.7
    table, ids = long_table(sets)
    by_set = list(GroupKFold(3).split(sets, y, speakers))
    by_row = [[np.flatnonzero(np.isin(ids, part)) for part in pair] for pair in by_set]
    model = quick(scoring="accuracy", cv=iter(by_set))
    assert model.fit(sets, y).best_score_ == apart.best_score_
    for pairs in (by_set, by_row):
        model.set_params(cv=pairs).fit(table, y[ids], groups=ids)
        assert model.best_score_ == apart.best_score_


def test_no_set_is_divided_between_folds():
    sets, y = blobs()
    table, ids = long_table(sets)
    expected = quick(cv=KFold(3)).fit(sets, y).best_score_
    assert quick(cv=KFold(3)).fit(table, y[ids], groups=ids).best_score_ == expected
    assert quick(cv=GroupKFold(4)).fit(table, y[ids], groups=ids).n_splits_ == 4
    with pytest.raises(ValueError, match="on both sides of a split"):
        quick(cv=KFold(3).split(table)).fit(table, y[ids], groups=ids)


def test_many_sets_are_compared_on_a_sample_that_keeps_rare_classes(monkeypatch):
    monkeypatch.setattr(_folds, "MOST_SETS_SEARCHED", 60)
    monkeypatch.setattr(_folds, "_RESERVED_PLACES", 30)
    sets, y = blobs(300, gap=3)
    seen = []

    def scorer(estimator, X, y, sample_weight):
        seen.append(np.bincount(y, sample_weight, 3))
        return len(y)

    rare = np.linspace(-4, -3.9, 24).reshape(6, 1, 4)
    model = quick(scoring=scorer).fit([*sets, *rare], [*y, *[2] * 6])
    assert 3 * model.best_score_ <= 60
    assert_allclose(np.sum(seen, axis=0) / np.sum(seen), np.array([150, 150, 6]) / 306)
    assert model.best_estimator_[0].transformer_.n_samples_seen_ > 306


def test_costly_and_needless_models_are_left_out_unless_named(monkeypatch):
    def models_tried(X, y, **parameters):
        model = SetSVCCV(cv=2, n_components=10, **parameters).fit(X, y)
        return set(model.cv_results_["param_model"])

    monkeypatch.setattr(_run, "_FIXED_WORK", 0)
    rng = np.random.default_rng(0)
    y = np.arange(10) % 2
    cube = rng.normal(size=(10, 12, 2)) + 9 * y[:, None, None]
    assert models_tried(cube, y) == set(MODELS) - {"worst_point", "partial_pooling"}
    assert models_tried(cube, y, candidates="worst_point") == {"worst_point"}
    assert models_tried(cube[:, 0], y) == {"linear_means", "rbf_means"}


def test_a_path_ends_where_the_solver_would_work_too_hard():
    rng = np.random.default_rng(0)
    y = np.arange(40) % 2
    cube = rng.normal(size=(40, 50, 4)) * (1 + y[:, None, None])  # the hulls overlap
    table = pd.DataFrame(SetSVCCV(cv=2, n_components=10).fit(cube, y).cv_results_)
    largest_C = table.groupby("param_model")["param_relative_C"].max()
    assert largest_C["worst_point"] < 100 <= largest_C["rbf_means"]


def test_progress_is_shown_on_request(capsys):
    quick().fit(*blobs())
    assert capsys.readouterr() == ("", "")
    quick(verbose=1, candidates=[ONE, MEANS]).fit(*blobs())
    assert "2/2 kernels" in capsys.readouterr().err


def test_an_interrupted_fit_leaves_the_last_model_whole():
    sets, y = blobs()
    model = quick().fit(sets, y)
    before = model.predict_proba(sets)
    model.set_params(scoring=lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        model.fit([points[:, :2] for points in sets], y)
    assert_array_equal(model.predict_proba(sets), before)


def test_an_unconverged_refit_warns(monkeypatch):
    assemble = _models.assemble
    monkeypatch.setattr(
        "sklearn_adapl.sets._search._trials.assemble",
        lambda *parts: assemble(*parts).set_params(svc__max_iter=1, svc__tol=0),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quick().fit(*blobs(80))
    assert [str(one.message)[:25] for one in caught] == ["SetSVCCV did not converge"]


def test_it_can_be_cross_validated_itself():
    assert cross_val_score(quick(), *blobs(gap=4), cv=2, scoring="roc_auc").min() == 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"candidates": "means"}, "candidates must be one of 'linear_means'"),
        ({"candidates": []}, "candidates is empty"),
        ({"candidates": 3}, "candidates must be a model's name"),
        ({"candidates": {"relative_C": 1}}, "needs the key 'model'"),
        ({"candidates": {**ONE, "C": 1}}, "key in candidates must be one of"),
        ({"candidates": {**ONE, "relative_C": []}}, "no value for 'relative_C'"),
        ({"candidates": {**ONE, "pooling": 2}}, "pooling in candidates"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": "five"}, "cv must be None"),
        ({"cv": []}, "cv holds no splits"),
        ({"cv": [([0, 1], [99])]}, "indices into the 36 samples"),
        ({"cv": [([0, 2], [1])]}, "no split with two classes"),
        ({"cv": GroupKFold()}, "groups"),
        ({"scoring": "best"}, "scoring must be"),
        ({"scoring": lambda *_: np.nan}, "NaN for every candidate"),
        ({"n_components": 10**9}, "n_components must be at most"),
        ({"class_weight": "even"}, "class_weight must be"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick(**parameters).fit(*blobs())


def test_bad_data_is_named():
    sets, y = blobs()
    with pytest.raises(ValueError, match="such as GroupKFold"):
        quick().fit(sets, y, groups=y)
    with pytest.raises(ValueError, match="needs two sets or more"):
        quick().fit(sets[:2], y[:2])
    with pytest.raises(ValueError, match="overflows float64"):
        quick().fit([1e200 * points for points in sets], y)
    with pytest.raises(ValueError, match="underflows float64"):
        quick().fit([1e-200 * points for points in sets], y)


# Weights count only in their ratios, and scaling and landmarks see each set once.
REPEATS_DIFFER = {
    f"check_sample_weight_equivalence_on_{kind}_data": "a weight is not a repetition"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("default")
@estimator_checks.parametrize_with_checks(
    [quick(candidates=[{**ONE, "model": "rbf_means"}, MEANS], cv=2)],
    expected_failed_checks=lambda _: REPEATS_DIFFER,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_name_check():
    estimator_checks.check_dataframe_column_names_consistency("SetSVCCV", quick())
