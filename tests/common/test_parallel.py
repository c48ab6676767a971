"""Work on joblib's threads and processes. One file, so that the latter are reused."""

import joblib
import pytest
from group_lasso.helpers import cross_validated, make_data
from numpy.testing import assert_array_equal
from sklearn import clone, config_context, get_config
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from svm.helpers import load_sets
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_adapl import PointwiseTransformer, SetSVC
from sklearn_adapl._common.parallel import parallel_map

each_backend = pytest.mark.parametrize("backend", ["threading", "loky"])


def workers(backend):
    # With no size limit, processes get read-only memory maps of every array.
    return joblib.parallel_config(backend, max_nbytes=0)


def blas_threads():
    pools = threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


@each_backend
def test_results_keep_their_order_and_workers_the_configuration(backend):
    with workers(backend), config_context(working_memory=7):
        found = parallel_map(
            lambda k: k * get_config()["working_memory"], [(k,) for k in range(5)], 2
        )
    assert found == [0, 7, 14, 21, 28]


def test_workers_get_one_blas_thread_and_the_caller_gets_its_own_back():
    with threadpool_limits(2):
        before = blas_threads()
        assert parallel_map(blas_threads, [()] * 4, 2) == [1] * 4
        assert blas_threads() == before


@each_backend
def test_the_group_lasso_is_the_same_at_any_n_jobs(backend):
    for task, scoring in [("multi", None), ("multinomial", "accuracy")]:
        X, y = make_data(task)
        serial = cross_validated(
            task, 3, l1_ratio=[0, 0.5], scoring=scoring, random_state=0
        ).fit(X, y)
        with workers(backend):
            parallel = clone(serial).set_params(n_jobs=2).fit(X, y)
        assert_array_equal(parallel.cv_scores_, serial.cv_scores_)
        assert_array_equal(parallel.coef_, serial.coef_)


def test_grid_search_on_the_vowels(data_dir):
    pipeline = make_pipeline(PointwiseTransformer(StandardScaler()), SetSVC())
    search = GridSearchCV(pipeline, {"setsvc__C": [0.01, 0.1, 1]}, cv=3, n_jobs=2)
    search.fit(*load_sets(data_dir, "japanese_vowels_train"))
    assert search.score(*load_sets(data_dir, "japanese_vowels_test")) >= 0.95
