"""Masks, units of time, records and strata, and advice that fits the argument."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCox,
    GroupLassoPLCoxCV,
    GroupLassoPLCV,
    SetSVC,
)

rng = np.random.default_rng(0)
WARD = rng.integers(2, size=300)
X = (rng.normal(size=300) + 2 * WARD)[:, None]
DAYS = np.ceil(30 * rng.exponential(np.exp(5 * WARD - 0.7 * X[:, 0])))
EVENT = rng.random(300) < 0.9
Y = np.column_stack([DAYS, EVENT])
SECONDS = (DAYS * 86400).astype("m8[s]")


def masked(values):
    values = np.ma.array(values)
    values[7] = np.ma.masked
    return values


@pytest.mark.parametrize(
    "call",
    [
        lambda: GroupLassoPL().fit(X, masked(DAYS)),
        lambda: GroupLassoPL().fit(X, DAYS).score(X, masked(DAYS)),
        lambda: GroupLassoPL().fit(X, DAYS, masked(DAYS)),
        lambda: GroupLassoPL().fit(list(masked(X)), DAYS),
        lambda: GroupLassoPL().fit(
            da.from_array(X, 99), da.from_array(masked(DAYS), 70)
        ),
        lambda: GroupLassoPLCV(cv=KFold()).fit(X, DAYS, groups=masked(WARD)),
        lambda: GroupLassoPLClassifier().fit(X, WARD).score(X, masked(WARD)),
        lambda: GroupLassoPLCox().fit(X, masked(Y)),
        lambda: GroupLassoPLCox().fit(X, masked(np.rec.fromarrays([EVENT, DAYS]))),
        lambda: GroupLassoPLCox().fit(X, Y, strata=masked(WARD)),
        lambda: SetSVC().fit(X, masked(WARD)),
    ],
)
def test_masked_values_are_refused(call):
    with pytest.raises(ValueError, match="masked"):
        call()


@pytest.mark.parametrize(
    "y",
    [
        np.rec.fromarrays([EVENT, SECONDS]),
        np.rec.fromarrays([SECONDS, EVENT.astype(int)]),
        pd.DataFrame({"time": pd.to_timedelta(DAYS, unit="D"), "event": EVENT}),
    ],
)
def test_durations_keep_their_unit(y):
    plain, model = GroupLassoPLCox().fit(X, Y), GroupLassoPLCox().fit(X, y)
    right = plain.predict_survival_function(X, [7, 30])
    for times in np.array([7, 30], "m8[D]"), [pd.Timedelta(days=d) for d in (7, 30)]:
        np.testing.assert_allclose(model.predict_survival_function(X, times), right)
    assert np.array_equal(
        model.event_times_ / np.timedelta64(1, "D"), plain.event_times_
    )
    with pytest.warns(UserWarning, match="plain numbers"):
        model.predict_survival_function(X, [7])
    with pytest.raises(ValueError, match="unknown unit"):
        plain.predict_survival_function(X, np.timedelta64(7, "D"))


def test_other_durations_are_not_read_in_silence():
    with pytest.warns(UserWarning, match="unit is lost"):
        GroupLassoPL().fit(X, SECONDS)


@pytest.mark.parametrize("kind", [bool, int, float])
@pytest.mark.parametrize("step", [1, -1])
def test_records_may_come_in_either_order(kind, step):
    y = np.rec.fromarrays([DAYS.astype(int), EVENT.astype(kind)][::step])
    assert GroupLassoPLCox().fit(X, y).coef_ == GroupLassoPLCox().fit(X, Y).coef_


@pytest.mark.parametrize(
    ("column", "values", "advice"),
    [
        ("time", pd.Timestamp("2020-01-01"), "Subtract the start"),
        ("time", "long", "must hold numbers"),
        ("event", "dead", "1 or True"),
    ],
)
def test_advice_fits_a_survival_target(column, values, advice):
    y = pd.DataFrame({"time": DAYS, "event": EVENT}).assign(**{column: values})
    with pytest.raises(ValueError, match=advice):
        GroupLassoPLCox().fit(X, y)


def test_only_text_features_are_sent_to_the_encoder():
    frame = pd.DataFrame({"days": DAYS, "text": "a", "wait": SECONDS})
    with pytest.raises(ValueError, match="OneHotEncoder"):
        GroupLassoPL().fit(frame, DAYS)
    with pytest.raises(ValueError, match="divide a duration"):
        GroupLassoPL().fit(frame[["wait"]], DAYS)
    with pytest.raises(ValueError, match="Convert it to numbers"):
        GroupLassoPL().fit(X, frame[["days", "text"]])
    with pytest.raises(TypeError, match=r"argument 'strata'\.$"):
        GroupLassoPLCV().fit(X, DAYS, strata=WARD)


def test_several_columns_name_a_stratum():
    site = np.where(np.arange(300) % 3, "north", "south")
    strata, codes = pd.DataFrame({"site": site, "ward": WARD}), WARD + 2 * (site > "o")
    model, plain = (GroupLassoPLCox().fit(X, Y, strata=one) for one in (strata, codes))
    assert model.strata_.tolist()[1] == ("north", 1)
    assert model.score(X, Y, strata=strata) == plain.score(X, Y, strata=codes)
    np.testing.assert_array_equal(
        model.predict_survival_function(X[:9], [30], strata[:9]),
        plain.predict_survival_function(X[:9], [30], codes[:9]),
    )


def test_a_grid_search_scores_within_strata_or_warns():
    search = GridSearchCV(GroupLassoPLCox(), {"alpha": [10, 0.001]}, cv=3)
    with pytest.warns(UserWarning, match="score got none"):
        search.fit(X, Y, strata=WARD)
    with config_context(enable_metadata_routing=True):
        search.fit(X, Y, strata=WARD)
    assert search.best_estimator_.coef_[0] == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize(
    "scoring",
    [
        lambda model, X, y, sample_weight: model.score(X, y, sample_weight),
        lambda model, X, y, sample_weight, strata: model.score(
            X, y, sample_weight, strata
        ),
    ],
)
def test_a_callable_scores_within_strata(scoring):
    weights = 1 + np.arange(300) % 3
    found, right = (
        GroupLassoPLCoxCV(alphas=3, scoring=one).fit(X, Y, weights, WARD).cv_scores_
        for one in (scoring, "concordance")
    )
    np.testing.assert_allclose(found, right)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.filterwarnings(
    "ignore:The least populated", "ignore:A single label", "ignore:No positive class"
)
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "scoring", ["f1", "recall", "jaccard", "matthews_corrcoef", "average_precision"]
)
def test_folds_without_the_rare_class_do_not_lower_a_perfect_score(scoring, lazy):
    y = np.arange(300) % 100 == 0
    X = (10.0 * y + np.linspace(0, 1, 300))[:, None]
    search = GroupLassoPLClassifierCV(alphas=4, scoring=scoring)
    with pytest.warns(UserWarning, match="2 of 5 folds played no part"):
        search.fit(da.from_array(X, 100) if lazy else X, y)
    assert search.best_score_ == 1
