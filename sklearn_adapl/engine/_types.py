"""Plain values that pass between the loop and its callers."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Reason(Enum):
    """Why a run ended."""

    CONVERGED = 1
    MAX_SWEEPS = 2
    MAX_STEPS = 3
    STALLED = 4  # no block can move any more, as a rule because of rounding
    HALTED = 5  # by the problem, which keeps the cause
    CALLBACK = 6
    THRESHOLDS_SPENT = 7
    NOT_FINITE = 8


class State(NamedTuple):
    """The loop's counters; objective, gap and target are those of the last survey."""

    threshold: float
    objective: float
    gap: float
    target: float
    n_steps: int
    n_sweeps: int
    n_stages: int
    n_surveys: int
    n_block_gradients: int
    sweep_steps: int
    sweeps_since_survey: int
    sweep_gap: float


class Survey(NamedTuple):
    """Every block's phi_i and the certificate at one point."""

    block_gaps: Sequence[float] | NDArray[np.float64]
    objective: float
    gap: float
    target: float
    halt: bool = False


class PythonBlocks(Protocol):
    """A block problem in Python; ``BlockProblem`` explains each method.

    It may also have any of that class's settings and hooks. ``after_survey``,
    ``begin_sweep``, ``joint_step``, ``survey_due`` and ``stage_done`` are given the
    ``State``. Unless its other hooks say otherwise, a problem with ``merit`` expects
    that to fall from survey to survey, by any amount.
    """

    n_blocks: int

    def block_gap(self, block: int) -> float: ...

    def step(self, block: int, gap: float) -> bool: ...

    def survey(self) -> Survey: ...


# Estimators store arrays of this type as `history_`: add fields, never rename one.
HISTORY_DTYPE = np.dtype(
    [
        ("stage", np.int64),
        ("sweeps", np.int64),
        ("steps", np.int64),
        ("block_gradients", np.int64),
        ("threshold", np.float64),
        ("objective", np.float64),
        ("gap", np.float64),
        ("target", np.float64),
        ("seconds", np.float64),
    ]
)


def joined_history(
    earlier: NDArray[np.void], later: NDArray[np.void]
) -> NDArray[np.void]:
    """Return the history of two runs, with the counters going on from the first."""
    joined = np.concatenate([earlier, later])
    for name in ("stage", "sweeps", "steps", "block_gradients", "seconds"):
        joined[name][len(earlier) :] += earlier[name].max(initial=0)
    return joined


@dataclass(frozen=True)
class Outcome:
    """How a run ended. ``state`` certifies the problem's final point.

    ``history`` has one row per survey. Its ``block_gradients`` counts the scans alone;
    each survey looks at every block once more.
    """

    reason: Reason
    state: State
    history: NDArray[np.void]

    @property
    def converged(self) -> bool:
        return self.reason is Reason.CONVERGED
