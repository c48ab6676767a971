"""Columns of sets, ids in several columns, and advice that fits the argument."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from svm.helpers import ragged_sets

from sklearn_adapl import (
    PointwiseTransformer,
    SetEmbedding,
    SetSVC,
    SetSVCCV,
    make_sets,
)

SETS, Y = ragged_sets(12)
AGE = np.arange(12.0)
LISTS = [points.tolist() for points in SETS]
MEANS = np.array([points.mean(axis=0) for points in SETS])
SCALED_MEANS = StandardScaler().fit(np.vstack(SETS)).transform(MEANS)


def patients(library):
    if library == "polars":
        return pl.DataFrame({"points": LISTS, "age": AGE})
    return pd.DataFrame({"points": SETS, "age": AGE}, index=np.arange(12)[::-1])


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("column", ["points", ["points"]], ids=str)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_embedding_beside_other_columns(library, column, output, scaled):
    step = SetEmbedding("linear")
    if scaled:
        step = make_pipeline(PointwiseTransformer(StandardScaler()), step)
    columns = ColumnTransformer(
        [("set", step, column), ("own", "passthrough", ["age"])]
    )
    columns.set_output(transform=output)
    expected = np.c_[SCALED_MEANS if scaled else MEANS, AGE]
    for method in (columns.fit_transform, columns.transform):
        assert_allclose(np.asarray(method(patients(library))), expected)
    names = [f"set__x{i}" for i in range(4)] + ["own__age"]
    assert_array_equal(columns.get_feature_names_out(), names)


@pytest.mark.parametrize(
    ("library", "output"),
    [("pandas", "default"), ("pandas", "pandas"), ("polars", "polars")],
)
def test_a_transformed_column_of_sets_reaches_a_classifier(library, output):
    scaler = PointwiseTransformer(StandardScaler())
    expected = make_pipeline(scaler, SetSVC()).fit(SETS, Y).decision_function(SETS)
    columns = ColumnTransformer([("set", scaler, ["points"])])
    model = make_pipeline(columns.set_output(transform=output), SetSVC())
    frame = patients(library)
    assert_allclose(model.fit(frame, Y).decision_function(frame), expected)
    assert_array_equal(columns.get_feature_names_out(), ["set__points"])


READERS = {
    "pandas": pd.read_parquet,
    "pandas with arrow types": lambda p: pd.read_parquet(p, dtype_backend="pyarrow"),
    "polars": pl.read_parquet,
    "pyarrow": pq.read_table,
}


@pytest.mark.parametrize("cells", ["lists", "fixed width", "records"])
@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_sets_read_back_from_parquet(tmp_path, read, cells):
    column = pl.Series("points", LISTS)
    if cells == "fixed width":
        column = column.cast(pl.List(pl.Array(pl.Float64, 4)))
    elif cells == "records":
        records = [[dict(zip("abcd", x, strict=True)) for x in one] for one in LISTS]
        column = pl.Series("points", records)
    column.to_frame().write_parquet(tmp_path / "sets")
    table = read(tmp_path / "sets")
    scaled = make_pipeline(
        PointwiseTransformer(StandardScaler()), SetEmbedding("linear")
    )
    for X in (table, table["points"]):
        assert_allclose(SetEmbedding("linear").fit(X).transform(X), MEANS)
        assert_allclose(scaled.fit_transform(X), SCALED_MEANS)
        assert_allclose(SetSVC().fit(X, Y).coef_, SetSVC().fit(SETS, Y).coef_)


IDS = pd.DataFrame({"patient": list("abab"), "slide": [2**60, 1, 2**60 + 1, 1]})


@pytest.mark.parametrize(
    "ids",
    [
        IDS,
        IDS.to_numpy(),
        IDS.to_records(index=False),
        pd.MultiIndex.from_frame(IDS),
        [IDS["patient"], IDS["slide"]],
        list(IDS.itertuples(index=False)),
        pl.DataFrame(IDS.to_dict("list")),
        pl.DataFrame(IDS.to_dict("list")).to_struct(),
    ],
    ids=lambda ids: type(ids).__name__,
)
def test_several_columns_identify_a_set(ids):
    X = np.arange(4.0)[:, None]
    assert [one[:, 0].tolist() for one in make_sets(X, ids)] == [[0], [1, 3], [2]]
    means = SetEmbedding("linear").fit_transform(X, groups=ids)
    assert means[:, 0].tolist() == [0, 2, 2, 2]


def test_several_columns_keep_sets_together_in_a_search():
    ids = pd.DataFrame({"site": list("ab") * 6, "patient": np.arange(12) // 4})
    search = SetSVCCV(candidates="linear_means", cv=GroupKFold(2))
    assert search.fit(patients("pandas")[["points"]], Y, groups=ids).n_splits_ == 2


NAMES = [f"slide {i}.npy" for i in range(12)]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"X": NAMES}, "file names.*mmap_mode"),
        ({"X": np.array(NAMES)}, "file names"),
        ({"X": [Path(f"slide{i}") for i in range(12)]}, "file names"),
        ({"X": pd.Series([f"slides/{i}" for i in range(12)])}, "file names"),
        ({"X": pd.DataFrame({"path": NAMES})}, "'path' of X holds file names"),
        ({"X": [NAMES[: i + 1] for i in range(12)]}, "set 0 of X holds file names"),
        ({"X": "sets.parquet"}, "file names"),
        ({"X": ["It rains. We stay in."] * 12}, "TfidfVectorizer"),
        ({"X": patients("pandas")}, "'points' of X holds sets.*ColumnTransformer"),
        ({"X": patients("polars")}, "'points' of X holds sets"),
        ({"X": pl.Series([*LISTS[:11], None])}, "set 11 of X is missing"),
        ({"y": pd.Series(Y).groupby(AGE)}, "make_sets"),
        ({"y": AGE / 7}, "continuous.*SetSVRCV"),
        ({"y": pd.DataFrame({"id": NAMES, "label": Y})}, "columns .'id', 'label'"),
        ({"X": MEANS, "groups": "patient"}, r"table\['patient'\]"),
        ({"X": MEANS, "groups": pd.DataFrame({"a": NAMES, "b": None})}, "missing"),
    ],
)
def test_advice_fits_the_argument(arguments, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        SetSVC().fit(**{"X": SETS, "y": Y} | arguments)
