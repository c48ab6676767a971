"""Solutions along a grid of alphas, each solve starting from the one before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats, Indices
from ...engine._progress import Progress
from ...engine._types import Outcome, Reason
from .._input._settings import FitSettings
from .._solver import BaseSolver, Solution, Solver
from ._dataset import Dataset
from ._statistics import SufficientStatistics

# Dense results of this many numbers are held at a time, however wide X is.
_BATCH_ENTRIES = 1 << 21
# Predictors are made in batches that stay in cache, of enough alphas for BLAS level 3.
_CACHED_ENTRIES, _LEAST_BATCH = 1 << 15, 4
# The share of tol that is set aside for the rounding in sufficient statistics.
STATISTICS_SHARE = 0.1


class Packed(NamedTuple):
    """An array by alpha, output and column, less the columns that are always zero."""

    columns: Indices
    values: Floats
    width: int

    @classmethod
    def of(cls, array: Floats) -> "Packed":
        columns = np.flatnonzero(array.any(axis=(0, 1)))
        return cls(columns, array[..., columns], array.shape[-1])

    @classmethod
    def joined(cls, parts: Sequence["Packed"]) -> "Packed":
        if len(parts) == 1:
            return parts[0]
        columns = np.unique(np.concatenate([part.columns for part in parts]))
        values = [
            cls(columns.searchsorted(part.columns), part.values, len(columns)).dense()
            for part in parts
        ]
        return cls(columns, np.concatenate(values), parts[0].width)

    def at(self, steps: Any) -> "Packed":
        return self._replace(values=self.values[steps])

    def dense(self) -> Floats:
        array = np.zeros((*self.values.shape[:-1], self.width))
        array[..., self.columns] = self.values
        return array


class FittedPath(NamedTuple):
    """A ``Solution`` for each alpha. ``slack`` is what its gap may lack."""

    coef: Packed
    latent: Packed
    intercept: Floats
    slack: Floats
    outcomes: list[Outcome]
    separated: bool

    @classmethod
    def of(cls, solution: Solution) -> "FittedPath":
        coef, latent = Packed.of(solution.coef[None]), Packed.of(solution.latent[None])
        intercept, outcomes = solution.intercept[None], [solution.outcome]
        return cls(coef, latent, intercept, np.zeros(1), outcomes, solution.separated)

    @classmethod
    def joined(cls, parts: Sequence["FittedPath"]) -> "FittedPath":
        coefs, latents, intercepts, slacks, outcomes, flags = zip(*parts, strict=True)
        return cls(
            Packed.joined(coefs),
            Packed.joined(latents),
            np.concatenate(intercepts),
            np.concatenate(slacks),
            [outcome for part in outcomes for outcome in part],
            any(flags),
        )

    @property
    def n_finite(self) -> int:
        """The number of fits before the first that diverged, where the path ends."""
        reasons = [outcome.reason for outcome in self.outcomes]
        return [*reasons, Reason.HALTED].index(Reason.HALTED)

    def part(self, steps: slice) -> "FittedPath":
        return FittedPath(
            self.coef.at(steps),
            self.latent.at(steps),
            self.intercept[steps],
            self.slack[steps],
            self.outcomes[steps],
            self.separated,
        )

    def with_solution(self, step: int, solution: Solution) -> "FittedPath":
        before, after = self.part(slice(step)), self.part(slice(step + 1, None))
        return self.joined([before, self.of(solution), after])

    def solution(self, step: int, settings: FitSettings) -> Solution:
        latent, outcome = self.latent.at(step).dense(), self.outcomes[step]
        active = settings.groups.active(latent)
        coef, n_iter = self.coef.at(step).dense(), outcome.state.n_sweeps
        return Solution(coef, self.intercept[step], latent, active, outcome, n_iter)

    def group_norms(self, settings: FitSettings) -> tuple[Indices, Floats]:
        """Return the groups that are ever active, and their norms by alpha."""
        owners = settings.groups.pointers.searchsorted(self.latent.columns, "right") - 1
        groups, starts = np.unique(owners, return_index=True)
        squares = np.einsum("akj,akj->ja", self.latent.values, self.latent.values)
        return groups, np.sqrt(np.add.reduceat(squares, starts))

    def predictors(self, X: Any) -> Iterator[Floats]:
        """Yield the linear predictors by alpha, output and row, some alphas a time.

        ``X`` holds the columns ``coef.columns`` alone.
        """
        n_alphas, n_outputs = self.intercept.shape
        X = X.astype(np.float64, copy=False)
        batch = max(_CACHED_ENTRIES // (n_outputs * X.shape[0]), _LEAST_BATCH)
        for start in range(0, n_alphas, batch):
            coef = self.coef.values[start : start + batch]
            products = coef.reshape(len(coef) * n_outputs, X.shape[1]) @ X.T
            predictors = products.reshape(len(coef), n_outputs, -1)
            predictors += self.intercept[start : start + batch, :, None]
            yield predictors


def follow_path(
    settings: FitSettings,
    dataset: Dataset,
    l1_ratio: float,
    alphas: Floats,
    label: str,
    statistics: SufficientStatistics | None = None,
    *,
    may_stray: bool = False,
) -> FittedPath:
    """Solve on the statistics while their rounding is within tol, then on the rows.

    Unless it ``may_stray``, the path of a concave penalty holds the fits that each
    alpha would get alone. On other grids than the default that takes more solves.
    """
    parts: list[FittedPath] = []
    with Progress(label, settings.verbose, len(alphas), "alphas") as progress:
        if statistics is not None:
            small = settings.solver(*statistics.data(), l1_ratio)
            small.may_stray = may_stray
            tighter = replace(settings, tol=(1 - STATISTICS_SHARE) * settings.tol)
            for part in _batches(tighter, small, alphas, label):
                objective = np.array([run.state.objective for run in part.outcomes])
                slack = 2 * statistics.error(part.coef.dense(), objective)
                is_fine = slack <= STATISTICS_SHARE * settings.tol * objective
                count = int(np.append(is_fine, False).argmin())
                if count:
                    parts.append(part._replace(slack=slack).part(slice(count)))
                    _report(progress, settings, parts[-1], alphas[count - 1])
                alphas = alphas[count:]
                if count < len(is_fine):
                    break
        if alphas.size:
            solver = dataset.solver(settings, l1_ratio)
            solver.may_stray = may_stray
            for part in _batches(settings, solver, alphas, label):
                parts.append(part)
                _report(progress, settings, part, alphas[len(part.outcomes) - 1])
                alphas = alphas[len(part.outcomes) :]
    return FittedPath.joined(parts)


def guide_from(
    statistics: SufficientStatistics | None, settings: FitSettings, l1_ratio: float
) -> Solver | None:
    """Return a solver that spares the rows the path to a concave penalty's fit."""
    if statistics is None or settings.taper is None:
        return None
    return settings.solver(*statistics.data(), l1_ratio)


def _batches(
    settings: FitSettings, solver: BaseSolver, alphas: Floats, label: str
) -> Iterator[FittedPath]:
    if settings.verbose:
        solve = replace(settings, verbose=settings.verbose - 1).solve
        for alpha in alphas.tolist():
            yield FittedPath.of(solve(solver, alpha, f"{label}, alpha {alpha:.3g}"))
        return
    size = max(_BATCH_ENTRIES // (len(settings.groups.columns) * settings.n_outputs), 1)
    for start in range(0, len(alphas), size):
        batch = solver.path(
            alphas[start : start + size], tol=settings.tol, max_iter=settings.max_iter
        )
        yield FittedPath(
            Packed.of(batch.coef),
            Packed.of(batch.latent),
            batch.intercept,
            np.zeros(len(batch.outcomes)),
            batch.outcomes,
            any(batch.separated),
        )


def _report(
    progress: Progress, settings: FitSettings, part: FittedPath, alpha: float
) -> None:
    if settings.verbose:  # then a part is one alpha
        n_groups = len(part.group_norms(settings)[0])
        progress.advance(f"alpha {alpha:.3g}, {n_groups} groups")
