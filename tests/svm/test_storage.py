"""Pickles, memory maps, clones, and fits that must repeat exactly."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from svm.helpers import ESTIMATORS, KERNELS, ragged_sets

from sklearn_adapl.svm import PointwiseTransformer

pytestmark = [
    pytest.mark.parametrize("estimator", ESTIMATORS),
    pytest.mark.parametrize("kernel", KERNELS),
]


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_round_trips(estimator, kernel, convert, tmp_path):
    sets, y = ragged_sets(n_classes=3)
    sets = list(map(convert, sets))
    model = make_pipeline(
        PointwiseTransformer(MaxAbsScaler()), estimator(10, kernel, warm_start=True)
    )
    expected = model.fit(sets, y).decision_function(sets)
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for copy in (pickle.loads(pickle.dumps(model)), mapped, clone(model).fit(sets, y)):
        assert_array_equal(copy.decision_function(sets), expected)
    mapped.fit(sets, y)
    assert mapped[-1].n_iter_.sum() < model[-1].n_iter_.sum()
    assert_allclose(mapped[-1].objective_, model[-1].objective_, rtol=1e-3)


def test_pickle_holds_plain_values_and_only_support_vectors(estimator, kernel):
    y = np.arange(2000) % 2
    cube = np.random.default_rng(0).normal(size=(2000, 3, 4)) + 6 * y[:, None, None]
    model = estimator(kernel=kernel, gamma=0.01, warm_start=True).fit(cube, y)
    stored = pickle.dumps(model)
    assert len(stored) < 8 * len(y)
    assert not np.shares_memory(model.support_vectors_, cube)
    ours = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("sklearn_adapl"):
                ours.add(name)
            return super().find_class(module, name)

    Recorder(io.BytesIO(stored)).load()
    assert ours == {estimator.__name__}


@pytest.mark.parametrize("random_state", [None, 3])
def test_same_model_at_any_n_jobs(estimator, kernel, random_state):
    sets, y = ragged_sets(60, n_classes=4)
    first, *others = (
        estimator(kernel=kernel, random_state=random_state, n_jobs=n_jobs).fit(sets, y)
        for n_jobs in (None, None, 2)
    )
    for other in others:
        assert_array_equal(other.dual_coef_, first.dual_coef_)
        assert_array_equal(other.intercept_, first.intercept_)


def test_concurrent_fits(estimator, kernel):
    def fit(seed):
        return estimator(kernel=kernel).fit(*ragged_sets(100, seed=seed)).dual_coef_

    with ThreadPoolExecutor(4) as pool:
        for seed, dual_coef in enumerate(pool.map(fit, range(4))):
            assert_array_equal(dual_coef, fit(seed))
