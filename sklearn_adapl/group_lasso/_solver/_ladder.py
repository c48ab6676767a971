"""The alphas by which every fit with a concave penalty is reached.

Such a fit depends on where it starts. So it always starts from the fit at the rung
above it, and the first rung from the null model, whichever alphas were asked for.
"""

from math import inf, log
from typing import NamedTuple

# The rungs are a search's default grid, continued to a millionth of its top.
RUNGS_IN_GRID = 100
_RATIO, _N_RUNGS = 1e-3 ** (1 / (RUNGS_IN_GRID - 1)), 2 * RUNGS_IN_GRID - 1
# Further down, the lasso keeps so many groups that a restart is dear and gains little.
_RESTARTS = range(6, 61, 6)
# Alphas this close are one rung; the largest useful alpha has only half its digits.
_SAME = 1 + 1e-5


class Rung(NamedTuple):
    alpha: float
    restarts: bool  # the fit is also tried from the lasso's


class Ladder:
    """From ``alpha_max`` down, in step with ``anchor`` if that is positive."""

    def __init__(self, alpha_max: float, anchor: float = 0.0) -> None:
        self._rungs: list[Rung] = []  # those yet to come, the next one last
        if 0 < alpha_max < inf:
            top = anchor or alpha_max
            top *= _RATIO ** round((log(alpha_max) - log(top)) / log(_RATIO))
            steps = reversed(range(_N_RUNGS))
            self._rungs = [Rung(top * _RATIO**k, k in _RESTARTS) for k in steps]

    def down_to(self, alpha: float) -> tuple[list[Rung], Rung | None]:
        """Return the next rungs above alpha, and alpha's own if it has one."""
        above, rungs = [], self._rungs
        while rungs and rungs[-1].alpha > _SAME * alpha:
            above.append(rungs.pop())
        is_rung = rungs and alpha <= _SAME * rungs[-1].alpha
        return above, rungs.pop() if is_rung else None
