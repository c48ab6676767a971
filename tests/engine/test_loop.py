import _thread
import itertools
import threading

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from sklearn_adapl._common.parallel import parallel_map
from sklearn_adapl.engine._loop import Loop, threshold_off
from sklearn_adapl.engine._problem import PythonProblem
from sklearn_adapl.engine._run import run
from sklearn_adapl.engine._types import Reason, Survey


class BoxLeastSquares:
    """|A x - b|^2 / 2 on the unit box, one coordinate per block."""

    def __init__(self, tol=1e-9, watch_ratio=0.0):
        rng = np.random.default_rng(0)
        self.A = rng.normal(size=(40, 12))
        self.b = 3 * rng.normal(size=40)
        self.x = np.zeros(12)
        self.n_blocks = 12
        self.tol = tol
        self.watch_ratio = watch_ratio
        self.n_calls = 0

    def gradient(self):
        return self.A.T @ (self.A @ self.x - self.b)

    def gaps(self):
        gradient = self.gradient()
        return gradient * (self.x - (gradient < 0))

    def block_gap(self, block):
        self.n_calls += 1
        return self.gaps()[block]

    def step(self, block, gap):
        before = self.x[block]
        shift = self.gradient()[block] / np.sum(self.A[:, block] ** 2)
        self.x[block] = np.clip(before - shift, 0, 1)
        return self.x[block] != before

    def survey(self):
        objective = np.sum((self.A @ self.x - self.b) ** 2) / 2
        return Survey(self.gaps(), objective, self.gaps().sum(), self.tol)


class Endless:
    n_blocks = 1

    def block_gap(self, block):
        return 1.0

    def step(self, block, gap):
        return True

    def survey(self):
        return Survey([1.0], 0.0, 1.0, 0.0)


@pytest.mark.parametrize("watch_ratio", [0.0, 0.5])
@pytest.mark.parametrize("scan", ["cyclic", "shuffled", "greedy"])
def test_every_scan_reaches_the_optimum(scan, watch_ratio):
    problem = BoxLeastSquares(watch_ratio=watch_ratio)
    outcome = run(problem, scan=scan)
    expected = lsq_linear(problem.A, problem.b, bounds=(0, 1), method="bvls")
    assert outcome.reason is Reason.CONVERGED
    np.testing.assert_allclose(problem.x, expected.x, atol=1e-8)
    assert outcome.state.n_block_gradients == problem.n_calls
    assert outcome.history["gap"][-1] == outcome.state.gap <= 1e-9


@pytest.mark.parametrize("watch_ratio", [0.0, 0.5])
def test_steps_pass_the_threshold_and_stages_end_below_it(watch_ratio):
    problem = BoxLeastSquares(watch_ratio=watch_ratio)
    margins, stage_ends = [], {}
    outcome = run(
        problem,
        on_step=lambda state, block, gap: margins.append(gap - state.threshold),
        on_survey=lambda state: stage_ends.update(
            {state.n_stages: problem.gaps().max() - state.threshold}
        ),
    )
    assert len(margins) == outcome.state.n_steps
    assert min(margins) >= 0
    assert all(stage_ends[stage] < 0 for stage in range(1, outcome.state.n_stages))


def test_without_threshold_every_block_is_visited_in_every_sweep():
    with threshold_off():
        outcome = run(BoxLeastSquares(), scan="shuffled")
    assert outcome.converged
    assert outcome.state.n_block_gradients == 12 * outcome.state.n_sweeps


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"max_steps": 5}, Reason.MAX_STEPS),
        ({"max_sweeps": 3}, Reason.MAX_SWEEPS),
        ({"thresholds": [1.0, 0.1]}, Reason.THRESHOLDS_SPENT),
        ({"on_step": lambda state, block, gap: state.n_steps == 4}, Reason.CALLBACK),
        ({"on_survey": lambda state: state.n_stages == 2}, Reason.CALLBACK),
    ],
)
def test_an_early_end_states_its_reason_and_certifies_the_last_point(settings, reason):
    problem = BoxLeastSquares()
    outcome = run(problem, **settings)
    assert outcome.reason is reason
    assert outcome.state.gap == problem.gaps().sum()


@pytest.mark.parametrize("scan", ["cyclic", "greedy"])
def test_a_stuck_block_does_not_hold_up_the_others(scan):
    problem = BoxLeastSquares()
    stuck, step = problem.gaps().argmax(), problem.step
    problem.step = lambda block, gap: block != stuck and step(block, gap)
    outcome = run(problem, scan=scan, max_sweeps=2000)
    assert outcome.reason in (Reason.STALLED, Reason.MAX_SWEEPS)
    assert np.delete(problem.gaps(), stuck).max() < 1e-9


def test_a_problem_that_cannot_move_stalls():
    problem = Endless()
    problem.step = lambda block, gap: False
    assert run(problem).reason is Reason.STALLED


def test_nan_ends_the_run():
    problem = BoxLeastSquares()
    problem.b[0] = np.nan
    assert run(problem).reason is Reason.NOT_FINITE


def test_an_exception_reaches_the_caller():
    problem = Endless()
    problem.step = lambda block, gap: 1 / 0
    with pytest.raises(ZeroDivisionError):
        run(problem)


def test_ctrl_c_ends_runs_in_worker_threads():
    running, ended = threading.Barrier(2), threading.Semaphore(0)

    def work(interrupts):
        try:
            running.wait()
            if interrupts:
                threading.Timer(0.05, _thread.interrupt_main).start()
            run(Endless())
        finally:
            ended.release()

    with pytest.raises(KeyboardInterrupt):
        parallel_map(work, [(True,), (False,)], n_jobs=2)
    assert ended.acquire(timeout=60)
    assert ended.acquire(timeout=60)


def test_thresholds_that_no_block_passes_are_skipped():
    too_high = np.linspace(1e9, 1e8, 500)
    outcome = run(BoxLeastSquares(), thresholds=[*too_high, *0.5 ** np.arange(60)])
    assert outcome.converged
    assert outcome.history["threshold"].max() <= 1


def test_thresholds_that_never_come_down_end_the_run():
    outcome = run(BoxLeastSquares(), thresholds=itertools.repeat(1e9))
    assert outcome.reason is Reason.THRESHOLDS_SPENT


@pytest.mark.parametrize("n_falls", [0, 7])
def test_moves_that_gain_nothing_stall_after_the_problems_patience(n_falls):
    problem, merits = Endless(), itertools.count()
    problem.patience = 3
    problem.merit = lambda: -min(next(merits), n_falls)
    outcome = run(problem)
    assert outcome.reason is Reason.STALLED
    assert outcome.state.n_surveys == 1 + n_falls + 4


def test_a_resumed_run_shares_counters_limits_and_history_with_its_warm_up():
    loop = Loop(max_sweeps=10_000)
    warm_up = loop.run(PythonProblem(BoxLeastSquares(tol=1e-2)))
    alone = run(BoxLeastSquares())
    both = loop.run(PythonProblem(BoxLeastSquares()), resume=True)
    assert both.state.n_steps == warm_up.state.n_steps + alone.state.n_steps
    assert len(both.history) == len(warm_up.history) + len(alone.history)
    spent = loop.run(PythonProblem(Endless()), resume=True)
    assert (spent.reason, spent.state.n_sweeps) == (Reason.MAX_SWEEPS, 10_000)
    assert loop.run(PythonProblem(BoxLeastSquares())).state == alone.state


HOOKS = {
    "block_gap": 1.0,
    "step": True,
    "survey": Survey([1.0], 1.0, 1.0, 0.0),
    "after_survey": None,
    "begin_sweep": None,
    "joint_step": False,
    "survey_due": False,
    "stage_done": False,
    "watches": True,
    "in_play": True,
    "next_threshold": 0.5,
    "merit": 1.0,
    "merit_rounding": 0.0,
    "expects_progress": False,
}


@pytest.mark.parametrize("n_answers", [0, 1])
@pytest.mark.parametrize("hook", HOOKS)
def test_every_hook_is_called_and_lets_ctrl_c_through(hook, n_answers):
    answers = [HOOKS[hook]] * n_answers

    def interrupted(*arguments):
        if not answers:
            raise KeyboardInterrupt
        return answers.pop()

    problem = BoxLeastSquares(tol=0) if hook == "next_threshold" else Endless()
    problem.least_entrants = int(hook == "in_play")
    if hook in ("merit_rounding", "expects_progress"):  # asked when the gap stays
        problem.survey = lambda: HOOKS["survey"]
    setattr(problem, hook, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(problem, max_sweeps=1000)


def test_answers_of_python_hooks_steer_the_loop():
    problem = BoxLeastSquares()
    problem.watches = lambda block, gap: block % 2 == 0
    problem.next_threshold = lambda proposed: 0.125
    outcome = run(problem, max_sweeps=5)
    assert problem.x[::2].any()
    assert not problem.x[1::2].any()
    assert outcome.state.threshold == 0.125
