"""Ctrl-C ends a fit that is under way, and the same estimator then fits as if new."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
from package.cases import CASES, fitted, scores
from sklearn.base import clone, is_classifier

from sklearn_adapl.engine._run import run_loop
from sklearn_adapl.svm._solver._solve import _solve_batch


@contextmanager
def ctrl_c_during_a_run():
    """Send a signal every few milliseconds, and act on the first within a run."""

    def handler(number, frame):
        while frame is not None:
            if frame.f_code in (run_loop.__code__, _solve_batch.__code__):
                signal.setitimer(signal.ITIMER_REAL, 0)
                raise KeyboardInterrupt
            frame = frame.f_back

    previous = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("name", CASES)
def test_a_later_fit_works(name):
    estimator, make_data = CASES[name]
    model = clone(estimator)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 300))
    y = X[:, :100].sum(axis=1) + 10 * rng.normal(size=3000)
    with pytest.raises(KeyboardInterrupt), ctrl_c_during_a_run():
        model.fit(X, y > 0 if is_classifier(model) else y)
    expected, X = fitted(name)
    model.fit(*make_data())
    np.testing.assert_array_equal(scores(model, X), scores(expected, X))
