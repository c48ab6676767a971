"""The alphas by which a fit with a concave penalty is reached.

Such a fit depends on where it starts. So it starts from the fit at the rung above it,
and the first rung from the null model.
"""

from math import inf
from typing import NamedTuple

# The rungs are a search's default grid, continued to a millionth of its top.
RUNGS_IN_GRID = 100
_RATIO, _N_RUNGS = 1e-3 ** (1 / (RUNGS_IN_GRID - 1)), 2 * RUNGS_IN_GRID - 1
_RESTARTS = range(6, 61, 6)  # further down, few fits are sparse
# Alphas this close are one rung; the largest useful alpha has only half its digits.
_SAME = 1 + 1e-5
# A path that may stray passes over so many rungs between two of its alphas.
_MOST_SKIPPED = 3


class Rung(NamedTuple):
    alpha: float
    restarts: bool = False  # the fit is also tried from the lasso's


class Ladder:
    """With ``may_stray``, a fine grid of alphas takes the place of the rungs."""

    def __init__(self, alpha_max: float, may_stray: bool) -> None:
        steps = reversed(range(_N_RUNGS if 0 < alpha_max < inf else 0))
        # Those yet to come, the next one last.
        self._rungs = [Rung(alpha_max * _RATIO**k, k in _RESTARTS) for k in steps]
        self._may_stray, self._has_begun = may_stray, False

    def down_to(self, alpha: float) -> tuple[list[Rung], Rung | None]:
        """Return the rungs to pass on the way, and alpha as one if it counts as one."""
        above, rungs = [], self._rungs
        while rungs and rungs[-1].alpha > _SAME * alpha:
            above.append(rungs.pop())
        own = [rungs.pop()] if rungs and alpha <= _SAME * rungs[-1].alpha else []
        if self._may_stray and self._has_begun and len(above) <= _MOST_SKIPPED:
            above, own = [], above + own
        self._has_begun = True
        if not (own or self._may_stray):
            return above, None
        return above, Rung(alpha, any(rung.restarts for rung in own))
