import joblib
import pytest
from sklearn import config_context, get_config
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_adapl._common.parallel import parallel_map


def blas_threads():
    pools = threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_keep_their_order_and_workers_the_configuration(backend):
    with joblib.parallel_config(backend), config_context(working_memory=7):
        found = parallel_map(
            lambda k: k * get_config()["working_memory"], [(k,) for k in range(5)], 2
        )
    assert found == [0, 7, 14, 21, 28]


def test_workers_get_one_blas_thread_and_the_caller_gets_its_own_back():
    with threadpool_limits(2):
        before = blas_threads()
        assert parallel_map(blas_threads, [()] * 4, 2) == [1] * 4
        assert blas_threads() == before
