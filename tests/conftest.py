import gc
import multiprocessing.forkserver
import os
import pickle
import signal
from pathlib import Path

import dask
import pytest
from dask.distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings

from sklearn_adapl._partitions._passes import Partitions

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("explore", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")

# By default, much of the run goes into looking for garbage among modules and tests.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell's background jobs ignore Ctrl-C, and its tests would never end there."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which the repository does not hold."""
    folder = os.environ.get("ADAPL_DATA")
    if not folder:
        pytest.skip("needs the public data sets: set ADAPL_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def quick_workers():
    """Fork Dask's workers from a fresh process, so that they share its imports."""
    multiprocessing.set_forkserver_preload(
        ["distributed", "dask.array", "dask.bag", "dask.dataframe", "sklearn_adapl"]
    )
    multiprocessing.forkserver.ensure_running()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


@pytest.fixture(scope="module")
def client(quick_workers):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def local_scheduler():
    """Tests run without the cluster, unless they ask for ``on_cluster``."""
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def on_cluster(client, local_scheduler):
    with dask.config.set(scheduler="distributed"):
        yield client


@pytest.fixture
def passes(monkeypatch):
    """A list that gets the size in bytes of what each pass brings to the driver."""
    sizes, compute = [], Partitions._compute

    def counted(*arguments):
        results = compute(*arguments)
        sizes.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(Partitions, "_compute", counted)
    return sizes
