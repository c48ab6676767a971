"""Group-lasso fits in partitions, against the same fits in memory."""

import pickle
import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from partitions.helpers import (
    LAYOUTS,
    N_ROWS,
    as_frames,
    assert_same_optimum,
    chunked,
    lasso_objective,
    table,
)
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, ShuffleSplit

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCox,
    GroupLassoPLCV,
    group_lasso_alpha_max,
    group_lasso_path,
)
from sklearn_adapl.group_lasso._partitioned import _design, _problem
from sklearn_adapl.group_lasso._partitioned._sample import ImportanceSample, chances_of

X, TARGETS = table()
WEIGHTS = np.random.default_rng(1).exponential(size=N_ROWS) * (np.arange(N_ROWS) > 1600)
UNPENALISED = [-1, -1, 0, 0, 0, 1, 1, 2, 2]


def model_for(target, searching=False, **parameters):
    if not searching:
        parameters = {"alpha": 0.02} | parameters
    if target in ("binary", "multiclass"):
        kind = GroupLassoPLClassifierCV if searching else GroupLassoPLClassifier
        return kind(**{"groups": 3} | parameters)
    kind = GroupLassoPLCV if searching else GroupLassoPL
    return kind(**{"groups": 3, "loss": target} | parameters)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("target", ["squared_error", "binary"])
def test_any_partitioning_gives_the_optimum(layout, target, passes):
    y = TARGETS[target]
    model = model_for(target).fit(*LAYOUTS[layout](X, y))
    assert len(passes) <= (4 if "unequal" in layout else 3) + 4 * (target == "binary")
    assert_same_optimum(model, model_for(target).fit(X, y))
    assert model.objective_ == pytest.approx(lasso_objective(model, X, y), rel=1e-11)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "parameters",
    [
        {"standardize": True, "l1_ratio": 0.4},
        {"groups": UNPENALISED, "positive": True},
        {"groups": UNPENALISED, "ridge": 0.1, "fit_intercept": False},
        {
            "groups": [[0, 1, 2, 3], [2, 3, 4], [4, 5, 6], [7, 8]],
            "weights": [1, 2, 0, np.inf],
        },
        {"alpha": 0},
    ],
    ids=["standardize", "positive", "ridge", "overlap", "unpenalised"],
)
def test_every_loss_and_penalty(target, parameters):
    data = X * np.logspace(-2, 2, 9) + 1e4 if "standardize" in parameters else X.copy()
    data[1500:, 6] = 7.0  # constant where there is weight
    y, model = TARGETS[target], model_for(target, **parameters)
    reference = clone(model).fit(data, y, WEIGHTS)
    model.fit(chunked(data), y, chunked(WEIGHTS, 3))
    assert_same_optimum(model, reference)
    answer = "predict_proba" if hasattr(model, "classes_") else "predict"
    ours, theirs = (getattr(one, answer)(data[1600:]) for one in (model, reference))
    np.testing.assert_allclose(ours, theirs, atol=0.02, rtol=0.02)
    assert vars(model).keys() == vars(reference).keys()


@settings(max_examples=10)
@given(
    st.lists(st.integers(0, 300), max_size=5),
    st.integers(1, 3),
    st.sampled_from(list(TARGETS)),
)
def test_the_gap_is_true_at_any_stop(cuts, max_iter, target):
    data, y = X[:300], TARGETS[target][:300]
    best = model_for(target, tol=1e-12).fit(data, y).objective_
    model = model_for(target, tol=0, max_iter=max_iter)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(chunked(data, tuple(np.diff([0, *sorted(cuts), 300]).tolist())), y)
    assert -1e-11 <= model.objective_ - best <= model.dual_gap_ + 1e-13


def test_a_fit_that_falls_short_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model_for("binary", tol=1e-13, max_iter=1).fit(chunked(X), TARGETS["binary"])


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 1: 0, 2: 1}])
def test_class_weights(class_weight):
    model, y = model_for("multiclass", class_weight=class_weight), TARGETS["multiclass"]
    reference = clone(model).fit(X, y, WEIGHTS)
    assert_same_optimum(model.fit(chunked(X), y, WEIGHTS), reference)
    np.testing.assert_array_equal(model.classes_, reference.classes_)


@pytest.mark.parametrize(
    ("y", "parameters"),
    [
        (np.c_[TARGETS["squared_error"], TARGETS["gamma"]], {}),
        (np.c_[TARGETS["squared_error"], TARGETS["gamma"]], {"tol": 1e-14}),
        (X @ np.arange(9.0), {"alpha": 0}),
        (np.full(N_ROWS, 2.0), {}),
        (np.zeros(N_ROWS), {"loss": "poisson"}),
        (1e3 * (np.arange(N_ROWS) == 77), {"loss": "poisson"}),
    ],
    ids=["two targets", "tight", "no noise", "constant", "no counts", "one count"],
)
def test_odd_targets(y, parameters):
    model = model_for("squared_error", **parameters)
    assert_same_optimum(model.fit(chunked(X), chunked(y)), clone(model).fit(X, y))


def test_thin_sparse_chunks_and_single_precision(passes):
    thin = sparse.csr_array(X * (np.random.default_rng(0).random(X.shape) < 0.05))
    for target, data in [("squared_error", thin), ("binary", X.astype(np.float32))]:
        model, y = model_for(target, standardize=True), TARGETS[target]
        assert_same_optimum(model.fit(chunked(data), y), clone(model).fit(data, y))


def test_separation_by_unpenalised_columns_is_reported():
    data, y = X.copy(), TARGETS["binary"]
    data[:, 0] = (y == "yes") & (np.arange(N_ROWS) % 20 == 0)
    with pytest.warns(UserWarning, match="separate the outcomes"):
        model_for("binary", groups=UNPENALISED).fit(chunked(data), y)


@pytest.mark.filterwarnings("error")
def test_outliers_in_an_unpenalised_column_are_no_separation():
    data, y = X.copy(), TARGETS["binary"]
    data[:5, 0] = np.where(y[:5] == "yes", 1e4, -1e4)
    model = model_for("binary", groups=UNPENALISED)
    assert_same_optimum(model.fit(chunked(data), y), clone(model).fit(data, y))


def test_only_groups_that_pass_the_threshold_send_a_hessian(passes, monkeypatch):
    wide, targets = table(n_rows=2000, n_columns=1500)
    model, y = model_for("binary", alpha=0.03), targets["binary"]
    assert_same_optimum(model.fit(chunked(wide), y), clone(model).fit(wide, y))
    assert len(passes) <= 10
    assert max(passes[1:]) < 0.3 * 8 * 1500**2

    monkeypatch.setattr(_problem, "LARGEST_HESSIAN", 30)
    with pytest.raises(ValueError, match="needs over 30 columns"):
        model.set_params(alpha=1e-3).fit(chunked(wide), y)


def test_a_group_beyond_the_limit_does_no_harm_while_it_is_zero(monkeypatch):
    monkeypatch.setattr(_problem, "LARGEST_HESSIAN", 4)
    model = model_for("binary", groups=[0, 0, 1, 1, 2, 2, 2, 2, 2], alpha=0.05)
    y = TARGETS["binary"]
    assert_same_optimum(model.fit(chunked(X), y), clone(model).fit(X, y))


def test_data_smaller_than_its_hessian_is_fitted_as_before():
    wide, targets = table(n_rows=30, n_columns=600)
    model, y = model_for("squared_error", alpha=0.1), targets["squared_error"]
    expected = clone(model).fit(wide, y).coef_
    np.testing.assert_array_equal(model.fit(chunked(wide), y).coef_, expected)


def test_a_warm_start_saves_passes(passes):
    model = model_for("binary", warm_start=True, tol=1e-10)
    first = model.fit(chunked(X), TARGETS["binary"]).n_iter_
    assert model.fit(chunked(X), TARGETS["binary"]).n_iter_ < first


def test_column_names_serve_groups_and_prediction():
    frame, y = as_frames(X, TARGETS["multiclass"])
    names = list(frame.columns)
    model = model_for("multiclass", groups={"signal": names[:4], "noise": names[4:]})
    model = pickle.loads(pickle.dumps(model.set_params(alpha=0.05).fit(frame, y)))
    assert model.active_groups_.tolist() == ["signal"]
    assert model.feature_names_in_.tolist() == names
    expected = model.predict_proba(frame.compute())
    np.testing.assert_allclose(model.predict_proba(frame), expected)
    assert model.score(frame, y) == model.score(frame.compute(), y.compute())
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame[names[::-1]])


@pytest.mark.parametrize("target", ["squared_error", "poisson", "binary"])
def test_paths_and_alpha_max(target, passes):
    y, loss = TARGETS[target], target.replace("binary", "log_loss")
    options = {"groups": UNPENALISED, "loss": loss, "sample_weight": WEIGHTS}
    ours = group_lasso_path(chunked(X), y, alphas=6, tol=1e-10, **options)
    assert target != "squared_error" or len(passes) <= 3
    theirs = group_lasso_path(X, y, alphas=6, tol=1e-10, **options)
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)
    top = group_lasso_alpha_max(chunked(X), y, standardize=True, **options)
    assert top == pytest.approx(
        group_lasso_alpha_max(X, y, standardize=True, **options), rel=1e-5
    )


SEARCHES = {
    "squared": ("squared_error", {"standardize": True, "l1_ratio": [0, 0.5]}),
    "r2, overlapping splits": (
        "squared_error",
        {"scoring": "r2", "cv": ShuffleSplit(3, random_state=0)},
    ),
    "poisson, shuffled": ("poisson", {"random_state": 0, "cv": 3}),
    "stratified": (
        "multiclass",
        {"standardize": True, "class_weight": "balanced", "cv": 3},
    ),
    "auc by groups": ("binary", {"scoring": "roc_auc", "cv": GroupKFold(2)}),
    "a function": (
        "gamma",
        {"scoring": lambda m, X, y, **_: -X.size * m.alpha, "cv": 2},
    ),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_searches_have_the_same_folds_and_scores(name, passes):
    target, parameters = SEARCHES[name]
    y, weights = TARGETS[target], WEIGHTS[::-1] + 0.1
    model = model_for(
        target, searching=True, alphas=5, eps=0.01, tol=1e-10, **parameters
    )
    extra = {"groups": np.arange(N_ROWS) % 7} if "groups" in name else {}
    model.fit(chunked(X, (1000, 0, 2300, 2700)), chunked(y), weights, **extra)
    assert len(passes) <= (3 if name == "squared" else 30)  # the folds share them
    reference = clone(model).fit(X, y, weights, **extra)
    steps = slice(1, None)  # at alpha_max, rounding decides how ties are ranked
    np.testing.assert_allclose(
        model.cv_scores_[..., steps, :], reference.cv_scores_[..., steps, :], rtol=2e-5
    )
    np.testing.assert_allclose(model.coef_path_, reference.coef_path_, atol=1e-4)
    assert model.alpha_ == pytest.approx(reference.alpha_, rel=1e-6)
    assert vars(model).keys() == vars(reference).keys()


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_that_a_fold_lacks():
    y = np.append(TARGETS["multiclass"][:599], 9)
    model = model_for("multiclass", searching=True, alphas=[0.1, 0.03], cv=3, tol=1e-10)
    scores = []
    for data in (chunked(X[:600]), X[:600]):
        with pytest.warns(UserWarning, match="1 of 3 folds the training rows lack"):
            scores.append(model.fit(data, y).cv_scores_)
    np.testing.assert_allclose(*scores, rtol=1e-4)


def test_cox_collects():
    y = np.c_[TARGETS["gamma"], TARGETS["poisson"] > 0][:200]
    model = GroupLassoPLCox(3).fit(chunked(X[:200]), y)
    np.testing.assert_array_equal(model.coef_, clone(model).fit(X[:200], y).coef_)


def hard_table(kind, n_rows=20_000):
    rng = np.random.default_rng(0)
    if kind == "heavy tails":
        data = rng.standard_t(1.2, (n_rows, 9))
        scores = data[:, :4] + rng.gumbel(size=(n_rows, 4)) - [0, 0, 3, 30]
        return data, scores.argmax(axis=1)
    data = rng.normal(size=(n_rows, 30))
    y = data[:, :10].sum(axis=1) > 0
    return data, y ^ (rng.random(n_rows) < 3e-4 * (kind == "a few wrong labels"))


@pytest.mark.parametrize(
    ("kind", "alpha"),
    [
        ("separable", 1e-7),
        ("separable", 0),
        ("a few wrong labels", 1e-6),
        ("heavy tails", 1e-4),
    ],
)
@pytest.mark.parametrize("layout", ["sparse", "sorted by target"])
def test_hard_classes_take_ten_passes_at_most(kind, alpha, layout, passes):
    data, y = hard_table(kind)
    model = GroupLassoPLClassifier(3, alpha).fit(*LAYOUTS[layout](data, y))
    assert len(passes) <= 10
    assert max(passes) < data.nbytes  # a sample, not the data
    if alpha:
        assert_same_optimum(model, clone(model).fit(data, y))
    assert model.objective_ == pytest.approx(lasso_objective(model, data, y), abs=1e-12)


def test_rare_outlying_classes_of_a_real_table(data_dir, passes):
    frame = pd.read_csv(data_dir / "tables" / "shuttle.tsv.gz", sep="\t")
    y, data = frame.pop("target").to_numpy(), frame.to_numpy(float)
    model = GroupLassoPLClassifier(3).fit(chunked(data), y)
    assert len(passes) <= 10
    assert_same_optimum(model, clone(model).fit(data, y))


@pytest.mark.parametrize("count", [0.3, 300])
def test_a_drawn_sample_is_small_and_has_the_true_weight(count):
    rng, weights = np.random.default_rng(0), WEIGHTS[1000:3000]
    rows, residual = X[:2000], np.exp(100 * X[None, :2000, 0])
    sizes, totals = [], []
    for _ in range(int(300 / count)):
        with np.errstate(invalid="ignore"):
            chances = chances_of([0 * residual, residual], rows.T, weights, count, rng)
        sample = ImportanceSample.drawn(rows, rows, weights, chances, rng)
        sizes.append(len(sample.y))
        totals.append(np.sum(sample.own + sample.others))
    assert count / 3 < np.mean(sizes) < 10 * count + 3
    assert np.mean(totals) == pytest.approx(weights.sum(), rel=0.3)


@pytest.mark.parametrize("apart", [0, 1e-9, 1e-6])
def test_collinear_unpenalised_columns(apart, passes):
    data, y = X.copy(), TARGETS["squared_error"]
    data[:, 1] = 2 * data[:, 0] + 1 + apart * X[:, 1]
    model = model_for("squared_error", groups=UNPENALISED)
    # In exact arithmetic, these columns span the same.
    best = clone(model).fit(X if apart else data, y).objective_
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.set_params(max_iter=2).fit(chunked(data), y)
    assert model.objective_ - best <= model.dual_gap_ + 1e-9
    has_warned = any(one.category is ConvergenceWarning for one in caught)
    assert has_warned == (model.dual_gap_ > model.tol * model.objective_)
    if not apart:
        assert len(passes) == 2
        model_for("squared_error", searching=True, groups=UNPENALISED).fit(
            chunked(data), y
        )
        group_lasso_path(chunked(np.c_[data[:, :1], data[:, :8]]), y, UNPENALISED)
        assert len(passes) <= 2 + 3 + 3


@pytest.mark.parametrize(
    ("target", "scoring", "n_passes"),
    [
        ("squared_error", "r2", 2),
        ("squared_error", "neg_root_mean_squared_error", 2),
        ("squared_error", "neg_mean_absolute_error", 3),
        ("squared_error", "neg_median_absolute_error", 3),
        ("poisson", "neg_mean_poisson_deviance", 20),
        ("multiclass", "accuracy", 20),
        ("multiclass", "neg_log_loss", 20),
    ],
)
def test_named_scores(target, scoring, n_passes, passes):
    y, options = TARGETS[target], {"scoring": scoring, "cv": 3, "random_state": 0}
    if scoring == "accuracy":
        options["class_weight"] = {0: 2}
    model = model_for(target, True, alphas=[0.1, 0.01], tol=1e-10, **options)
    model.fit(chunked(X), chunked(y), chunked(WEIGHTS))
    assert len(passes) <= n_passes
    expected = clone(model).fit(X, y, WEIGHTS).cv_scores_
    np.testing.assert_allclose(model.cv_scores_, expected, rtol=1e-5)


def test_folds_too_wide_for_one_pass_take_turns(passes, monkeypatch):
    monkeypatch.setattr(_design, "LARGEST_HESSIAN", 12)
    y, model = TARGETS["squared_error"], GroupLassoPLCV(3, standardize=True, tol=1e-10)
    model.fit(chunked(X), y, WEIGHTS + 0.1)
    assert len(passes) == 4
    expected = clone(model).fit(X, y, WEIGHTS + 0.1).cv_scores_
    np.testing.assert_allclose(model.cv_scores_, expected, rtol=1e-5)


@pytest.mark.parametrize("target", ["squared_error", "multiclass"])
def test_zarr_on_the_local_threads(target, tmp_path):
    pytest.importorskip("zarr")
    y, model = TARGETS[target], model_for(target)
    with dask.config.set(scheduler=None):
        da.from_array(X, (1000, 4)).to_zarr(str(tmp_path / "X"))
        chunked(y).to_zarr(str(tmp_path / "y"))
        stored = [da.from_zarr(str(tmp_path / name)) for name in "Xy"]
        predicted = model.fit(*stored).predict(stored[0])
    assert_same_optimum(model, clone(model).fit(X, y))
    np.testing.assert_allclose(predicted, model.predict(X))


@pytest.mark.parametrize("target", ["squared_error", "binary"])
def test_a_column_that_only_rounding_varies_is_not_standardized(target):
    y, model = TARGETS[target], model_for(target, standardize=True)
    order = np.argsort(y)
    data = X[order]
    data[:, 1] = np.where(np.arange(N_ROWS) < N_ROWS // 2, 0.3, 0.1 + 0.2)
    assert not model.fit(chunked(data), y[order]).coef_[..., 1].any()
