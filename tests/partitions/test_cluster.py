"""Passes on a real cluster, and what goes wrong in them."""

import signal
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from partitions.helpers import (
    LAYOUTS,
    N_ROWS,
    assert_same_optimum,
    chunked,
    of_unknown_length,
    on_workers,
    stopping_a_worker,
    table,
)
from sklearn.base import clone

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCV,
    SetSVC,
)

X, TARGETS = table()
Y = TARGETS["multiclass"]
MODELS = [GroupLassoPL(3, 0.02), GroupLassoPLClassifier(3), SetSVC()]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda m: type(m).__name__)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@each_model
@pytest.mark.parametrize("layout", ["uneven and empty", "sorted by target", "sparse"])
def test_the_optimum_on_a_cluster(on_cluster, model, layout):
    fitted = clone(model).fit(*LAYOUTS[layout](X, Y))
    assert_same_optimum(fitted, clone(model).fit(X, Y))
    wait_until(lambda: not on_cluster.cluster.scheduler.tasks)  # nothing is persisted


def test_a_search_on_parquet_files(on_cluster, tmp_path, passes):
    frame = pd.DataFrame(X).add_prefix("x").assign(y=TARGETS["squared_error"])
    dd.from_pandas(frame, npartitions=5).to_parquet(tmp_path)
    stored = dd.read_parquet(tmp_path)
    stored, frame = stored[stored["x0"] > -1], frame[frame["x0"] > -1]
    model = GroupLassoPLCV(3, alphas=10).fit(stored.drop(columns="y"), stored["y"])
    assert len(passes) == 2
    reference = clone(model).fit(frame.drop(columns="y"), frame["y"])
    np.testing.assert_allclose(model.cv_scores_, reference.cv_scores_, rtol=1e-4)
    predicted = model.predict(stored.drop(columns="y"))
    np.testing.assert_allclose(predicted, model.predict(frame.drop(columns="y")))


def test_persisted_data_is_left_as_it_is(on_cluster):
    data = on_cluster.persist(chunked(X))
    assert_same_optimum(SetSVC().fit(data, Y), SetSVC().fit(X, Y))
    np.testing.assert_array_equal(data.compute(), X)


@pytest.mark.parametrize(
    "model", [SetSVC(), GroupLassoPLClassifierCV(3, alphas=3)], ids=["SVM", "search"]
)
def test_ctrl_c_cancels_the_work(on_cluster, model, tmp_path):
    def read(number):
        if (tmp_path / f"first{number}").exists():  # so the census is over
            (tmp_path / f"again{number}").touch()
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
        (tmp_path / f"first{number}").touch()

    def interrupt():
        wait_until(lambda: list(tmp_path.glob("again*")))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(on_workers(X, read, rows=20), Y)
        wait_until(lambda: not on_cluster.cluster.scheduler.tasks)
    finally:
        (tmp_path / "go").touch()
    assert len(list(tmp_path.glob("again*"))) <= 2  # one for each worker
    wait_until(lambda: not any("(run)" in one.name for one in threading.enumerate()))


def fit_while_a_worker_stops(model, data, y, client, log):
    """Return how often the chunk that stops its third reader was read."""
    model.fit(stopping_a_worker(data, log), y)
    readers = log.read_text().split()
    assert readers[2] not in readers[3:]
    assert_same_optimum(model, clone(model).fit(data, y))
    client.wait_for_workers(2)
    return len(readers)


def test_a_worker_may_stop_in_the_middle_of_a_fit(on_cluster, tmp_path):
    model = GroupLassoPLClassifier(3, tol=1e-10)
    assert fit_while_a_worker_stops(model, X, Y, on_cluster, tmp_path / "reads") > 3


def test_a_worker_may_stop_in_the_middle_of_a_set_svm(on_cluster, tmp_path):
    points, targets = table(30_000)
    sets, y = points.reshape(-1, 3, 9), targets["binary"][::3]
    sets, model = sets[:, :1] + sets / 5, SetSVC(tol=1e-7)
    assert fit_while_a_worker_stops(model, sets, y, on_cluster, tmp_path / "reads") > 4
    expansion = model.dual_coef_ @ model.support_vectors_
    np.testing.assert_allclose(expansion, model.coef_, atol=1e-7)


@each_model
def test_bad_values_name_their_partition(model):
    holed, labels, weights = X.copy(), Y.astype(float), np.ones(N_ROWS)
    holed[3005, 4], labels[1501], weights[-1] = np.nan, np.nan, -1
    with pytest.raises(
        ValueError, match=r"partition 2: X contains NaN .* row 5, column 4"
    ):
        model.fit(chunked(holed), Y)
    with pytest.raises(
        ValueError, match=r"partition 1: y contains NaN .* position 1\b"
    ):
        model.fit(chunked(X), chunked(labels))
    with pytest.raises(ValueError, match="partition 3: sample_weight must be"):
        model.fit(chunked(X), Y, weights)
    with pytest.raises(ValueError, match="partition 2: X contains NaN"):
        clone(model).fit(X, Y).predict(chunked(holed))
    with pytest.raises(ValueError, match="zero everywhere"):
        model.fit(chunked(X), Y, 0 * weights)
    with pytest.raises(ValueError, match="sum of sample_weight overflows"):
        model.fit(chunked(X), Y, 1e306 * weights**2)
    with pytest.raises(ValueError, match="X is empty"):
        model.fit(chunked(X)[:0], Y[:0])
    with pytest.raises(ValueError, match="requires y to be passed"):
        model.fit(chunked(X), None)


@each_model
@pytest.mark.parametrize(
    ("data", "y", "where"),
    [
        (chunked(X), Y[:4000], "y runs out in partition 2 of X"),
        (of_unknown_length(X), chunked(np.tile(Y, 2), 3), "after partition 3"),
        (
            of_unknown_length(X),
            of_unknown_length(Y[1:], (1500, 1499, 1500, 1500)),
            "In partition 1 they have 1500 and 1499",
        ),
    ],
)
def test_y_of_another_length_names_the_partition(model, data, y, where):
    with pytest.raises(ValueError, match=f"inconsistent numbers of samples.*{where}"):
        model.fit(data, y)


def test_partitions_of_unequal_width_are_named():
    data = chunked(X).map_blocks(
        lambda rows: rows[:, : 8 + (rows[0, 0] == X[0, 0])], meta=X
    )
    with pytest.raises(ValueError, match="Partition 1 of X has 8 columns"):
        SetSVC().fit(data, Y)


@pytest.mark.parametrize("model", [*MODELS, GroupLassoPLCV(3, alphas=3)], ids=repr)
def test_verbose_shows_passes_and_the_gap(model, capsys):
    clone(model).fit(chunked(X), Y)
    assert not capsys.readouterr().err
    clone(model).set_params(verbose=1).fit(chunked(X), Y)
    last = capsys.readouterr().err.splitlines()[-1]
    assert "pass " in last and "gap " in last
