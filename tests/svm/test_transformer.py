import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    OneHotEncoder,
    StandardScaler,
)
from svm.helpers import long_table, ragged_sets

from sklearn_adapl.svm import PointwiseTransformer, SetSVC


def test_fits_on_all_points_and_keeps_the_sets():
    sets, y = ragged_sets()
    X, _, groups = long_table(sets, y)
    scaler = StandardScaler()
    transformer = PointwiseTransformer(scaler)
    scaled = transformer.fit_transform(sets)
    assert not hasattr(scaler, "mean_")
    assert list(map(len, scaled)) == list(map(len, sets))
    assert_allclose(np.vstack(scaled), scaler.fit_transform(X))
    assert_allclose(transformer.transform(X), scaler.transform(X))
    assert_allclose(np.vstack(transformer.inverse_transform(scaled)), X)
    cube = X[:12].reshape(2, 6, 4)
    assert_allclose(
        transformer.transform(cube), scaler.transform(X[:12]).reshape(2, 6, 4)
    )
    transformer.fit(sets, sample_weight=y + 1)
    assert_allclose(transformer.transformer_.mean_, np.average(X, 0, y[groups] + 1))


def test_points_get_their_sets_label():
    sets, y = ragged_sets()
    X, labels, _ = long_table(sets, y)
    transformer = PointwiseTransformer(LinearDiscriminantAnalysis()).fit(sets, y)
    expected = LinearDiscriminantAnalysis().fit_transform(X, labels)
    assert_allclose(np.vstack(transformer.transform(sets)), expected)
    assert not hasattr(transformer, "inverse_transform")


def test_sparse_sets_stay_sparse():
    sets, _ = ragged_sets()
    scaled = PointwiseTransformer(MaxAbsScaler()).fit_transform(
        list(map(sparse.coo_array, sets))
    )
    assert_allclose(
        sparse.vstack(scaled).toarray(), MaxAbsScaler().fit_transform(np.vstack(sets))
    )


def test_missing_values_reach_an_imputer():
    filled = PointwiseTransformer(SimpleImputer()).fit_transform(
        [[[1], [np.nan]], [[3]]]
    )
    assert [points.tolist() for points in filled] == [[[1], [2]], [[3]]]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_text_columns_reach_an_encoder(frame):
    sets = [
        frame({"size": [1, 2], "colour": ["red", "red"]}),
        frame({"size": [1.5], "colour": ["blue"]}),
    ]
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["colour"]), remainder="passthrough"
    )
    pipeline = make_pipeline(PointwiseTransformer(encoder), SetSVC()).fit(sets, [0, 1])
    assert_array_equal(pipeline.predict(sets), [0, 1])
    assert_array_equal(pipeline.feature_names_in_, ["size", "colour"])
    assert pipeline[:-1].get_feature_names_out()[0] == "onehotencoder__colour_blue"


@pytest.mark.parametrize(
    ("library", "frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)]
)
def test_set_output_makes_each_set_a_frame(library, frame):
    sets, y = ragged_sets()
    pipeline = make_pipeline(PointwiseTransformer(StandardScaler()), SetSVC())
    with config_context(transform_output=library):
        assert type(pipeline[0].fit_transform(sets)[3]) is frame
    pipeline.set_output(transform=library).fit(sets, y)
    assert type(pipeline[0].transform(sets)[3]) is frame
    assert_array_equal(pipeline[1].feature_names_in_, ["x0", "x1", "x2", "x3"])


def test_bad_input():
    sets, y = ragged_sets()
    transformer = PointwiseTransformer(StandardScaler())
    with pytest.raises(ValueError, match="set 30 of X is empty"):
        transformer.fit([*sets, np.empty((0, 4))])
    with pytest.raises(ValueError, match="y must hold one value per set"):
        transformer.fit(sets, y[1:])
    with pytest.raises(ValueError, match="one row per point"):
        PointwiseTransformer(FunctionTransformer(lambda X: X[1:])).fit_transform(sets)
    with pytest.raises(TypeError, match="transformer must have fit and transform"):
        PointwiseTransformer("scale").fit(sets)
