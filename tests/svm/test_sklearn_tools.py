"""scikit-learn's checks, and its meta-estimators on ragged sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks
from svm.helpers import ESTIMATORS, long_table, ragged_sets

from sklearn_adapl.svm import MultipleInstanceSVC, PointwiseTransformer, SetSVC, SetSVR

# The checks fit labels that are pure noise.
pytestmark = pytest.mark.filterwarnings("ignore:.*collapsed")

NEED_MORE_DIGITS = [
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
]


@parametrize_with_checks(
    [
        SetSVC(),
        SetSVC(kernel="rbf", gamma="auto"),
        SetSVR(),
        SetSVR(kernel="rbf", gamma="auto"),
        MultipleInstanceSVC(),
        PointwiseTransformer(StandardScaler()),
    ]
)
def test_estimator_checks(estimator, check):
    if check.func.__name__ in NEED_MORE_DIGITS:
        estimator = estimator.__sklearn_clone__().set_params(tol=1e-12)
    check(estimator)


@pytest.mark.parametrize("estimator", [*ESTIMATORS, SetSVR])
def test_column_name_check(estimator):
    estimator_checks.check_dataframe_column_names_consistency("", estimator())


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("ensemble", [True, False])
def test_calibration(estimator, n_classes, ensemble):
    sets, y = ragged_sets(60, n_classes=n_classes)
    model = CalibratedClassifierCV(estimator(), cv=3, ensemble=ensemble).fit(sets, y)
    probabilities = model.predict_proba(sets)
    assert_allclose(probabilities.sum(axis=1), np.ones(60))
    assert np.mean(probabilities.argmax(axis=1) == y) > 0.75


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_cross_validation_by_roc_auc(estimator):
    sets, y = ragged_sets(60)
    scores = cross_val_predict(estimator(), sets, y, cv=3, method="decision_function")
    assert roc_auc_score(y, scores) > 0.8
    grid = {"kernel": ["linear", "rbf"]}
    search = GridSearchCV(
        estimator(), grid, scoring="roc_auc", cv=3, error_score="raise"
    )
    assert search.fit(sets, y).best_score_ > 0.8
    assert search.predict(sets).shape == (60,)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_routing_of_groups_and_weights(estimator):
    X, y, groups = long_table(*ragged_sets())
    weights = 1.0 + groups % 3
    with config_context(enable_metadata_routing=True):
        model = estimator().set_fit_request(groups=True, sample_weight=True)
        model.set_score_request(groups=True, sample_weight=True)
        model.set_predict_request(groups=True)
        model.set_decision_function_request(groups=True)
        metadata = {"groups": groups, "sample_weight": weights}
        results = cross_validate(
            model, X, y, cv=GroupKFold(3), params=metadata, return_indices=True
        )
        train, test = (results["indices"][part][0] for part in ("train", "test"))
        scaler = StandardScaler(with_mean=False, with_std=False)
        pipeline = make_pipeline(scaler.set_fit_request(sample_weight=False), model)
        pipeline.fit(X[train], y[train], **{k: v[train] for k, v in metadata.items()})
        routed = pipeline.decision_function(X, groups=groups)
        predicted = pipeline.predict(X, groups=groups)
    direct = estimator().fit(X[train], y[train], weights[train], groups[train])
    assert_allclose(routed, direct.decision_function(X, groups))
    assert_array_equal(predicted, direct.predict(X, groups))
    assert results["test_score"][0] == direct.score(
        X[test], y[test], weights[test], groups[test]
    )


def test_routing_of_weights_to_the_points():
    sets, y = ragged_sets()
    X, _, groups = long_table(sets, y)
    weights = np.linspace(0.1, 3, len(y))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(
            PointwiseTransformer(StandardScaler().set_fit_request(sample_weight=True)),
            SetSVC().set_fit_request(sample_weight=True),
        ).fit(sets, y, sample_weight=weights)
    mean = np.average(X, axis=0, weights=weights[groups])
    assert_allclose(pipeline[0].transformer_.mean_, mean)
    direct = SetSVC().fit(pipeline[0].transform(sets), y, weights)
    assert_allclose(pipeline[1].coef_, direct.coef_)
