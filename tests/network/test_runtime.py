"""Progress, Ctrl-C, threads and pickles."""

import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from network.helpers import braess, grid_city, random_city
from numpy.testing import assert_array_equal

from sklearn_adapl.network import solve_equilibrium


def test_verbose(capsys):
    solve_equilibrium(*braess())
    assert capsys.readouterr().err == ""
    solve_equilibrium(*braess(), verbose=1)
    last = capsys.readouterr().err.splitlines()[-1]
    assert all(word in last for word in ("stage", "gap", "tolerance", "converged"))


@pytest.mark.parametrize("step", ["newton", "armijo"])
def test_ctrl_c_stops_a_solve_and_a_later_one_works(step):
    city = grid_city(60, 20_000, 20)
    pressed = []

    def press():
        pressed.append(time.process_time())
        signal.raise_signal(signal.SIGINT)

    timer = threading.Timer(0.5, press)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            solve_equilibrium(*city, tol=0, step=step)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.process_time() - pressed[0] < 1
    assert solve_equilibrium(*braess()).objective == pytest.approx(386)


def test_threads_that_share_inputs_equal_serial_solves():
    cities = [grid_city(10, 150, 25, seed) for seed in range(2)] * 3
    serial = [solve_equilibrium(*city) for city in cities]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda city: solve_equilibrium(*city), cities))
    for one, other in zip(serial, threaded, strict=True):
        assert_array_equal(one.link_flows, other.link_flows)


def test_a_solve_leaves_its_inputs_alone():
    network, demand = random_city()
    start = solve_equilibrium(network, demand, 1e-2)
    before = pickle.dumps((network, demand, start))
    result = solve_equilibrium(network, demand, warm_start=start)
    result.demands[:] = result.tails[:] = result.origins[:] = 0
    assert pickle.dumps((network, demand, start)) == before


def test_everything_survives_storage_as_plain_values(tmp_path):
    network, demand = random_city()
    result = solve_equilibrium(network, demand)
    kinds = {type(value) for value in vars(result).values()}
    assert kinds == {np.ndarray, float, int, bool}
    joblib.dump((network, demand, result), tmp_path / "all.joblib")
    for *city, stored in (
        pickle.loads(pickle.dumps((network, demand, result))),
        joblib.load(tmp_path / "all.joblib", mmap_mode="r"),
    ):
        assert stored.paths["nodes"] == result.paths["nodes"]
        assert solve_equilibrium(*city, warm_start=stored).n_iter == 0
        assert_array_equal(solve_equilibrium(*city).link_flows, result.link_flows)
