"""pandas and polars, as tables, as sets, and as labels, ids and weights."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from svm.helpers import ESTIMATORS, long_table, ragged_sets

from sklearn_adapl.svm import SetSVC, make_sets

NAMES = ["a", "b", "c", "d"]


def shuffled_pandas(columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(np.random.default_rng(len(columns)).permutation(len(frame)))


FRAMES = {
    "pandas": shuffled_pandas,
    "nullable": lambda columns: shuffled_pandas(columns).convert_dtypes(),
    "arrow": lambda columns: shuffled_pandas(columns).convert_dtypes(
        dtype_backend="pyarrow"
    ),
    "polars": pl.DataFrame,
}
each_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


def as_frames(frame, sets, names=NAMES):
    return [frame(dict(zip(names, points.T, strict=True))) for points in sets]


@each_frame
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_frames_equal_arrays(estimator, frame):
    sets, y = ragged_sets(12)
    y = np.array(["no", "yes"])[y]
    weights = np.arange(1, 13)
    expected = estimator().fit(sets, y, weights)
    X, labels, groups = long_table(sets, y)
    (table,) = as_frames(frame, [X])
    meta = frame({"y": labels, "id": groups.astype(str), "weight": weights[groups]})

    model = estimator().fit(table, meta["y"], meta["weight"], meta["id"])
    assert_allclose(model.coef_, expected.coef_)
    assert_array_equal(model.feature_names_in_, NAMES)
    assert_array_equal(model.predict(table, meta["id"]), expected.predict(X, groups))
    assert model.score(table, meta["y"], meta["weight"], meta["id"]) == expected.score(
        X, labels, weights[groups], groups
    )

    frames, set_labels = make_sets(table, meta["id"], meta["y"])
    assert type(frames[0]) is type(table)
    model = estimator().fit(frames, set_labels, frame({"weight": weights})["weight"])
    assert_array_equal(model.feature_names_in_, NAMES)
    assert_allclose(model.decision_function(frames), expected.decision_function(sets))


def test_series_of_sets():
    sets, y = ragged_sets(12)
    expected = SetSVC().fit(sets, y).coef_
    for column in (
        pd.Series(sets, index=np.arange(12)[::-1]),
        pl.Series([points.tolist() for points in sets]),
    ):
        assert_allclose(SetSVC().fit(column, y).coef_, expected)


@each_frame
def test_names_of_sets_are_checked(frame):
    sets, y = ragged_sets(6)
    frames, swapped = as_frames(frame, sets), as_frames(frame, sets, NAMES[::-1])
    model = SetSVC().fit(frames, y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(swapped)
    with pytest.raises(ValueError, match="set 2 of X has the columns"):
        model.predict(frames[:2] + swapped[2:])
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        model.predict(sets)
    assert not hasattr(model.fit(sets, y), "feature_names_in_")


@each_frame
@pytest.mark.parametrize("values", [["x", "y"], ["1", "2"], [1.5, None]], ids=str)
def test_bad_column_is_named(frame, values):
    good, bad = (frame({"a": [1.0, 2.0], "b": b}) for b in ([0.5, 1.0], values))
    with pytest.raises(ValueError, match="'b'"):
        SetSVC().fit(bad, [0, 1])
    with pytest.raises(ValueError, match="'b'") as error:
        SetSVC().fit([good, bad], [0, 1])
    assert "set 1 of X" in str(error.value)
