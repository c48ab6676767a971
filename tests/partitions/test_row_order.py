"""After a shuffle, Dask gives a partition's rows in a new order at each compute."""

import itertools
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sklearn import clone, config_context
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import sklearn_adapl as sa

COLUMNS = ["a", "b"]
# Dask copies what it is given, so the count of computes has to live here.
COMPUTES = itertools.count()


def table(seed=0, n_rows=600):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=COLUMNS)
    signal, key = 2 * frame.a - frame.b, rng.integers(40, size=n_rows)
    return frame.assign(
        key=key,
        weight=rng.uniform(0.2, 3, n_rows),
        amount=signal + rng.normal(size=n_rows) / 2,
        count=rng.poisson(np.exp(signal / 3)),
        label=np.where(signal + rng.logistic(size=n_rows) > 0, "yes", "no"),
        time=rng.exponential(np.exp(key % 2 - signal / 2)),
        event=rng.random(n_rows) < 0.8,
        ward=key % 2,
        b=frame.b + key % 2,
        offset=signal / 4,
        entry=lambda t: t.time * rng.random(n_rows),
    )


def permuted(part):
    return part.sample(frac=1, random_state=next(COMPUTES))


def reordered(frame, n_partitions=3):
    lazy = dd.from_pandas(frame, npartitions=n_partitions)
    return lazy.map_partitions(permuted, meta=lazy._meta)


def fit_and_score(model, y, *names, weighted=True):
    def run(t):
        by_row = {
            name: t[{"groups": "key", "strata": "ward"}.get(name, name)]
            for name in names
        }
        if weighted:
            by_row["sample_weight"] = t.weight
        fitted = clone(model).fit(t[COLUMNS], t[y], **by_row)
        if hasattr(fitted, "cv_scores_"):
            by_row.pop("groups", None)
        score = fitted.score(t[COLUMNS], t[y], **by_row)
        return score, getattr(fitted, "objective_", 0), getattr(fitted, "cv_scores_", 0)

    return run


def routed(t):
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_absolute_error, greater_is_better=False)
        scorer.set_score_request(sample_weight="held_out")
        search = sa.GroupLassoPLCV(**BY_KEY, scoring=scorer)
        search.fit(t[COLUMNS], t.amount, groups=t.key, held_out=t.weight)
    return [search.cv_scores_]


def path(y, loss, t):
    arrays, options = (t[COLUMNS], t[y]), {"loss": loss, "sample_weight": t.weight}
    if loss == "cox":
        options["strata"] = t.ward
    top = sa.group_lasso_alpha_max(*arrays, **options)
    return top, sa.group_lasso_path(*arrays, alphas=3, tol=1e-10, **options)[1]


def path_display(t):
    model = sa.GroupLassoPL(alpha=0.1).fit(t[COLUMNS], t.amount)
    arrays, weight = (t[COLUMNS], t.amount), t.weight
    return [
        sa.GroupPathDisplay.from_estimator(model, *arrays, sample_weight=weight).norms
    ]


def boundary_display(t):
    model = sa.SetSVC(kernel="linear").fit(t[COLUMNS], t.ward)
    display = sa.SetBoundaryDisplay.from_estimator(
        model, t[COLUMNS], t.ward, groups=t.key, grid_resolution=3
    )
    return [np.sort([one.sum() for one in display.sets])]


def curves(t):
    model = sa.GroupLassoPLCox().fit(t[COLUMNS], t[SURVIVAL], strata=t.ward)
    return [np.sort(model.predict_survival_function(t[COLUMNS], [1], t.ward), axis=0)]


def sets_made(t):
    sets, wards = sa.make_sets(t[COLUMNS], t.key, t.ward)
    return [
        sorted(one.b.sum() * (1 + ward) for one, ward in zip(sets, wards, strict=True))
    ]


def embedded(t):
    rows = sa.SetEmbedding(kernel="linear").fit_transform(t[COLUMNS], groups=t.key)
    return [np.sort(rows, axis=0)]


def selected(t):
    step = sa.PointwiseTransformer(SelectKBest(k=1)).fit(t[COLUMNS], t.label)
    return [step.transformer_.scores_]


SURVIVAL = ["time", "event"]
BY_KEY = {"alphas": 3, "cv": GroupKFold(2), "tol": 1e-10}
METHODS = {
    "squared": fit_and_score(sa.GroupLassoPL(alpha=0.01), "amount"),
    "poisson": fit_and_score(sa.GroupLassoPL(alpha=0.01, loss="poisson"), "count"),
    "classes": fit_and_score(sa.GroupLassoPLClassifier(tol=1e-10), "label"),
    "cox": fit_and_score(sa.GroupLassoPLCox(tol=1e-10), SURVIVAL, "strata"),
    "search": fit_and_score(sa.GroupLassoPLCV(**BY_KEY), "amount", "groups"),
    "search by rank": fit_and_score(
        sa.GroupLassoPLClassifierCV(**BY_KEY, scoring="roc_auc"), "label", "groups"
    ),
    "search by function": fit_and_score(
        sa.GroupLassoPLCV(**BY_KEY, scoring=lambda model, X, y: model.score(X, y)),
        "amount",
        "groups",
        weighted=False,
    ),
    "cox search": fit_and_score(
        sa.GroupLassoPLCoxCV(**BY_KEY), SURVIVAL, "groups", "strata"
    ),
    "routed": routed,
    "path": partial(path, "count", "poisson"),
    "cox path": partial(path, SURVIVAL, "cox"),
    "curves": curves,
    "linear svc": fit_and_score(sa.SetSVC(kernel="linear", tol=1e-8), "label"),
    "linear svr": fit_and_score(sa.SetSVR(tol=1e-10), "amount"),
    "offset": fit_and_score(
        sa.GroupLassoPLCV(**BY_KEY, loss="poisson"), "count", "groups", "offset"
    ),
    "entry": fit_and_score(sa.GroupLassoPLCox(tol=1e-10), SURVIVAL, "entry", "offset"),
    "kernel svc": fit_and_score(sa.SetSVC(kernel="rbf", tol=1e-8), "label"),
    "long table": fit_and_score(
        sa.SetSVC(pooling=1.0, tol=1e-8), "ward", "groups", weighted=False
    ),
    "make_sets": sets_made,
    "embedding": embedded,
    "transformer": selected,
    "path display": path_display,
    "boundary display": boundary_display,
}


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), n_partitions=st.integers(2, 4))
def test_every_method_gives_what_it_gives_in_memory(method, seed, n_partitions):
    frame = table(seed)
    found = METHODS[method](reordered(frame, n_partitions))
    if "display" in method:
        pytest.importorskip("matplotlib.pyplot").close("all")
    for one, right in zip(found, METHODS[method](frame), strict=True):
        np.testing.assert_allclose(one, right, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        sa.MultipleInstanceSVC(kernel="linear"),
        sa.SetSVCCV(cv=2, random_state=0),
    ],
)
def test_randomised_fits_to_long_tables_find_the_signal(model):
    frame = table()
    t = reordered(frame.assign(b=frame.b + 5 * frame.ward))
    model.fit(t[COLUMNS], t.ward, groups=t.key)
    assert model.score(t[COLUMNS], t.ward, groups=t.key) > 0.9


@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True, random_state=0)])
def test_folds_by_position_are_the_same_in_every_pass_and_every_fit(cv):
    frame = table()
    search = sa.GroupLassoPLClassifierCV(alphas=3, cv=cv, max_iter=30, tol=1e-9)
    t = reordered(frame)
    first, second = (clone(search).fit(t[COLUMNS], t.label) for _ in range(2))
    np.testing.assert_allclose(first.cv_scores_, second.cv_scores_, rtol=1e-4)
    in_memory = search.fit(frame[COLUMNS], frame.label)
    assert first.best_score_ == pytest.approx(in_memory.best_score_, abs=0.02)


def test_landmarks_do_not_depend_on_the_order():
    t, model = reordered(table()), sa.SetEmbedding(n_components=5, random_state=0)
    probes = table(1, 5)[COLUMNS]
    found = [clone(model).fit(t[COLUMNS]).transform(probes) for _ in range(2)]
    np.testing.assert_allclose(*found)


def test_a_lazy_embedding_keeps_its_labels():
    t = reordered(table())
    steps = sa.SetEmbedding(n_components=10, random_state=0), sa.SetSVC(kernel="linear")
    model = make_pipeline(*steps).fit(t[COLUMNS], t.label)
    assert model.score(t[COLUMNS], t.label) > 0.7


def test_support_vectors_give_coef_and_steps_are_counted():
    t = reordered(table(n_rows=12_000))
    model = sa.SetSVC(kernel="linear").fit(t[COLUMNS], t.label)
    np.testing.assert_allclose(model.dual_coef_ @ model.support_vectors_, model.coef_)
    assert (model.support_ == -1).all()
    assert model.history_["steps"][-1] > 0


@pytest.mark.parametrize("how", ["sort_values", "shuffle", "merge"])
def test_real_shuffles_are_shared_by_X_and_y(how):
    frame = table()
    lazy = dd.from_pandas(frame, npartitions=3)
    keys = dd.from_pandas(pd.DataFrame({"key": range(40)}), npartitions=2)
    t = (
        lazy.merge(keys, broadcast=False)
        if how == "merge"
        else getattr(lazy, how)("key")
    )
    for method in ("cox", "squared")[: 1 + (how == "shuffle")]:
        np.testing.assert_allclose(
            METHODS[method](t), METHODS[method](frame), rtol=1e-5
        )


APART = {
    "arrays": lambda t, y: (t[COLUMNS].values, t[y].values),
    "y in memory": lambda t, y: (t[COLUMNS], t[y].compute()),
    "X in memory": lambda t, y: (t[COLUMNS].compute(), t[y]),
}


@pytest.mark.parametrize("form", APART)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (sa.GroupLassoPL(), "amount"),
        (sa.GroupLassoPLCox(), SURVIVAL),
        (sa.SetSVC(kernel="linear"), "ward"),
    ],
)
def test_rows_that_cannot_match_are_refused(model, y, form):
    frame = table()
    with pytest.raises(ValueError, match="persist"):
        model.fit(*APART[form](reordered(frame), y))
    X, _ = APART[form](dd.from_pandas(frame, npartitions=1), y)
    model.fit(X, frame[y])
    with pytest.raises(ValueError, match="persist"):
        model.score(*APART[form](reordered(frame), y))
    assert model.score(*APART[form](reordered(frame).persist(), y)) == pytest.approx(
        model.score(X, frame[y])
    )


def test_separate_runs_of_a_shuffle_get_a_warning_even_if_they_repeat():
    t = dd.from_pandas(table(), npartitions=3).sort_values("a")
    for model, y in (sa.GroupLassoPL(), "amount"), (sa.GroupLassoPLCox(), SURVIVAL):
        with pytest.warns(UserWarning, match="different runs of a Dask shuffle"):
            model.fit(t[COLUMNS].values, t[y].astype(float).values)


@pytest.mark.parametrize("same_lengths", [True, False])
def test_rows_that_change_partitions_are_refused(same_lengths):
    whole = dd.from_pandas(table(), npartitions=1).map_partitions(permuted)
    parts = whole.to_delayed()[0]
    cut = 300 if same_lengths else dask.delayed(lambda t: t.index[0] + 1)(parts)
    t = dd.from_delayed([parts.iloc[:cut], parts.iloc[cut:]], whole._meta)
    with pytest.raises(ValueError, match="persist"):
        sa.GroupLassoPLClassifierCV(alphas=2).fit(t[COLUMNS], t.label)


def test_folds_that_need_the_order_are_refused():
    frame = table()
    t = reordered(frame)
    for cv, groups in (TimeSeriesSplit(2), None), (GroupKFold(2), frame.key):
        with pytest.raises(ValueError, match="persist"):
            sa.GroupLassoPLCV(alphas=2, cv=cv).fit(t[COLUMNS], t.amount, groups=groups)


def test_a_nearly_exact_fit_counts_all_its_sweeps():
    frame = table()
    t = dd.from_pandas(frame.assign(amount=frame.a - frame.b), npartitions=2)
    model = sa.GroupLassoPL(alpha=1e-9).fit(t[COLUMNS], t.amount)
    assert model.history_["sweeps"][0] == 0
    assert model.history_["sweeps"][-1] == model.n_iter_ >= 1
