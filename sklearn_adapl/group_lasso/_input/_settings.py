"""The checked settings of a fit, and its grid of alphas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from ..._common.arrays import as_floats
from ..._common.convergence import warn_caller, warn_if_unconverged
from ..._common.parameters import check_choice, check_integer, check_real
from ...engine._types import Outcome, Reason
from .._solver import BaseSolver, Groups, Penalty, Solution, Solver, Taper
from .._solver.losses import Loss

# A thousand times the usual grid. Every alpha costs a fit, and room for its result.
MAX_ALPHAS = 100_000
# By concave penalty: where its slope starts to fall, and the default gamma.
_TAPERS = {"mcp": Taper(0.0, 3.0), "scad": Taper(1.0, 3.7)}


@dataclass(frozen=True)
class FitSettings:
    """What all the solves of one fit share. It is small, so workers get a copy."""

    groups: Groups
    labels: NDArray[Any]
    feature_names: NDArray[Any] | None
    classes: NDArray[Any] | None
    strata: NDArray[Any] | None
    loss: type[Loss]
    loss_options: dict[str, Any]
    n_outputs: int
    flat_target: bool
    ridge: float
    positive: bool
    fit_intercept: bool
    standardize: bool
    tol: float
    max_iter: int
    verbose: int
    has_offset: bool = False
    time_unit: str | None = None  # of survival times that were given as durations
    taper: Taper | None = None  # None for the lasso

    def solver(
        self, X: Any, y: NDArray[Any], weights: NDArray[Any], l1_ratio: float
    ) -> Solver:
        return Solver(
            X,
            y,
            weights,
            self.groups,
            loss=self.loss,
            loss_options=self.loss_options,
            l1_ratio=l1_ratio,
            ridge=self.ridge,
            positive=self.positive,
            fit_intercept=self.fit_intercept,
            standardize=self.standardize,
            taper=self.taper,
        )

    def penalty(self, n_columns: int, l1_ratio: float) -> Penalty:
        return Penalty(
            self.groups, n_columns, l1_ratio, self.ridge, self.positive, self.taper
        )

    def solve(
        self, solver: BaseSolver, alpha: float, label: str, guide: Solver | None = None
    ) -> Solution:
        return solver.solve(
            alpha,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
            label=label,
            guide=guide,
        )

    def warn_if_unconverged(
        self, who: str, outcomes: Sequence[Outcome], parts: str = "fits"
    ) -> None:
        """Fits that were halted for diverging are the caller's to leave out."""
        others = [each for each in outcomes if each.reason is not Reason.HALTED]
        warn_if_unconverged(who, others, self.tol, parts=parts)

    def warn_if_separated(self, who: str, separated: bool) -> None:
        """Warn if unpenalised columns leave the loss without a minimum."""
        unpenalised = self.groups.weights == 0
        if not (separated and unpenalised.any()):
            return
        labels = np.array2string(self.labels[unpenalised], threshold=10, separator=", ")
        warn_caller(
            f"{who}: the unpenalised columns (groups {labels}) separate the outcomes: "
            "they predict some or all rows perfectly. Their coefficients have no "
            "finite optimum, so the fitted sizes mean nothing. Penalise or drop the "
            "columns that give the outcome away."
        )


def warn_if_diverged(who: str, solution: Solution, alpha: float) -> None:
    if solution.diverged:
        warn_caller(
            f"{who}: at alpha={alpha:.3g}, groups that the penalty no longer shrinks "
            "separate the outcomes: they predict some or all rows perfectly. Their "
            "coefficients diverge, so the fitted sizes mean nothing. Set ridge to a "
            "small positive value, or raise alpha or gamma.",
            ConvergenceWarning,
        )


def check_taper(penalty: Any, gamma: Any) -> Taper | None:
    """Return None for the lasso, which makes no use of gamma."""
    taper = _TAPERS.get(check_choice("penalty", penalty, ("lasso", *_TAPERS)))
    if gamma is None:
        return taper
    # Up to these bounds, even an orthonormal design would have several minima.
    end = check_real("gamma", gamma, above=taper.start + 1 if taper else 0)
    return taper and taper._replace(end=end)


def check_l1_ratio(value: Any) -> float:
    return check_real("l1_ratio", value, at_least=0, at_most=1)


@dataclass(frozen=True)
class AlphaGrid:
    """The checked ``alphas`` and ``eps``: fixed values, or multiples of alpha_max."""

    values: NDArray[np.float64]
    relative: bool

    @classmethod
    def parse(cls, alphas: Any, eps: Any) -> "AlphaGrid":
        ratio = check_real("eps", eps, above=0, at_most=1)
        count = int(alphas) if isinstance(alphas, Integral) else length_hint(alphas)
        if count > MAX_ALPHAS:
            raise ValueError(
                f"alphas asks for {count:,} values, but the limit is {MAX_ALPHAS:,}."
            )
        if isinstance(alphas, Integral):
            check_integer("alphas", alphas, at_least=1)
            return cls(np.geomspace(1.0, ratio, count), relative=True)
        values = np.empty(0) if alphas is None else as_floats(alphas, "alphas")
        if values.ndim != 1 or not values.size:
            raise ValueError(
                f"alphas must be a count or a flat list of values, got {alphas!r}."
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(f"alphas must be finite and not negative, got {values}.")
        return cls(np.sort(values)[::-1].copy(), relative=False)

    def below(self, alpha_max: Callable[[], float]) -> NDArray[np.float64]:
        """Return the alphas, largest first."""
        if not self.relative:
            return self.values
        # Without a largest useful alpha all give the same fit, so any scale will do.
        return self.values * (alpha_max() or 1.0)
