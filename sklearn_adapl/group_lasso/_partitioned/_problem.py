"""The group lasso on partitions, as a problem for the threshold loop.

A survey is a pass. It returns the loss, the whole gradient, the certificate, and the
Hessian on the groups that are in play or passed the threshold. The joint step solves
that quadratic model with the solver for data in memory: a proximal Newton step.
Where a sample shows that the model is far off, the step is found on that sample.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, Indices
from ..._partitions._passes import LARGEST_HESSIAN
from ...engine._types import State, Survey
from .._input._settings import FitSettings
from .._solver import DEFAULT_MAX_ITER, Groups, Penalty
from .._solver.losses import SquaredLoss
from ._design import PartitionedDesign
from ._model import LeastSquaresModel, SampledLoss
from ._sample import ImportanceSample
from ._sums import DUAL_SCALES, DerivativeRequest, LossSums

Mask = NDArray[np.bool_]

# Reading one value costs about as much as this many entries of a row's Hessian.
_ENTRIES_PER_VALUE = 300
# However wide X is, sending a larger Hessian than this is never as cheap as reading.
_CHEAP_SIDE = 1000
# The model is solved to this share of the tolerance, as that costs no pass.
_MODEL_SHARE, _LEAST_MODEL_TOL = 1e-3, 1e-15
_EXTRA_SWEEPS = 10  # on a model that starts within that
# A step that raised the objective is cut to this share; more if that rose tenfold.
_BACKTRACKING, _BACKTRACKING_FROM_AFAR, _AFAR = 0.4, 0.1, 10
# A sample has so many rows, or rows per coefficient, if they fit in 64 MB.
_LEAST_DRAWS, _DRAWS_PER_COEFFICIENT, _MOST_DRAWN_VALUES = 4000, 20, 2**23
# With fewer rows per coefficient, a fit to the sample says little of the other rows.
_FEWEST_DRAWS_PER_COEFFICIENT = 4
# A fit to the sample goes to this share of the tolerance, or for so many sweeps.
_SAMPLE_SHARE, _SAMPLE_SWEEPS = 0.1, 1000
# Of a sum over all rows, relative to the size of its terms.
_ROUNDING = 1e-14
# A direction that has kept these shares of its first curvature may, or does, fit only
# certain rows. A Newton step moves their predictors by about 1.
_FLAT, _NO_CURVATURE, _FAR_MOVE = 1e-3, 1e-10, 0.25
# An objective below this is zero, as when all counts are.
_NOTHING = 1e-200


class Iterate(NamedTuple):
    """``latent`` is in the units that the penalty sees."""

    latent: Floats
    intercept: Floats

    def towards(self, other: "Iterate", share: float) -> "Iterate":
        pairs = zip(self, other, strict=True)
        return Iterate(*(old + share * (new - old) for old, new in pairs))


class NewtonBlocks:
    """``factors`` turn the penalty's units into those of X."""

    patience = 10  # each futile survey is a pass

    # Set by `prepare`, for one run.
    _tol: float
    _allowed: Mask  # the groups that are not excluded
    _unpenalised: Mask  # those of them that neither norm restrains
    # Set by `_try`, from the last pass that it accepted. `move_to` begins them anew.
    point: Iterate
    found: LossSums | None
    _groups: Mask  # whose Hessian that pass brought
    # And from its last pass of all.
    _request: DerivativeRequest
    _sample: ImportanceSample | None = None
    _n_refusals: int  # of trials from this point, by passes that drew a sample
    _null_loss = np.nan
    _was_refused = False
    # Set by `survey`, by group.
    _urgency: Floats  # above 1, a group at zero should move
    _gaps: Floats
    _playing: Mask
    _merit: float  # the least objective so far
    # Set by `step` and `joint_step`, for the next pass.
    _wanted: Mask  # the groups that passed the threshold
    _trial: Iterate | None
    _dual_step: Floats  # to the quadratic model's minimum
    _wants_sample: bool
    _is_bold = False  # the trial minimises a concave penalty, not its tangent

    def __init__(
        self,
        design: PartitionedDesign,
        settings: FitSettings,
        l1_ratio: float,
        penalty: Penalty,
        factors: Floats,
        null: Iterate,
    ) -> None:
        self._design, self._settings, self._l1_ratio = design, settings, l1_ratio
        self._factors, self.null, groups = factors, null, settings.groups
        self._columns, self._sizes = groups.columns, groups.sizes
        n_outputs, n_columns = len(null.intercept), len(factors)
        self._penalty = penalty
        self.n_blocks = len(self._sizes)
        self._n_coupled = n_outputs if settings.loss.couples_outputs else 1
        cheap = (
            min(np.sqrt(_ENTRIES_PER_VALUE * n_columns), _CHEAP_SIDE) / self._n_coupled
        )
        self.least_entrants = int(np.ceil(cheap / self._sizes.mean()))
        self._urgency = np.zeros(self.n_blocks)
        self.statistics = design.statistics
        self.move_to(null)

    def move_to(self, start: Iterate) -> None:
        self.point, self.found, self._trial = self.null, None, start
        # Wide rows travel only once a step has failed.
        self._wants_sample = len(self._factors) <= _ENTRIES_PER_VALUE
        self._n_refusals = 0
        self._dual_step = 0 * self.model_of(start)
        self._wanted = np.full(self.n_blocks, self.least_entrants >= self.n_blocks)

    def prepare(self, alpha: float, tol: float) -> None:
        self._penalty.alpha, self._tol, self._merit = alpha, tol, np.inf
        self._allowed = self._penalty.allowed_groups()
        self._unpenalised = self._penalty.unpenalised_groups()

    def leave_statistics(self) -> None:
        """Put the last question to the rows themselves, and all the later ones."""
        self.statistics, self.found = None, self._design.examine(self._request)

    def coef_of(self, point: Iterate) -> Floats:
        """Return the coefficients in the penalty's units."""
        count = len(self._factors)
        return np.array(
            [np.bincount(self._columns, row, count) for row in point.latent]
        )

    def model_of(self, point: Iterate) -> Floats:
        return np.column_stack([self.coef_of(point) * self._factors, point.intercept])

    def active(self, point: Iterate) -> Mask:
        return self._settings.groups.active(point.latent)

    def columns_of(self, groups: Mask) -> Indices:
        return np.unique(self._settings.groups.columns_in(groups))

    def fits_in_memory(self, groups: Mask) -> bool:
        return self._side(groups) <= LARGEST_HESSIAN

    # Surveys

    def survey(self) -> Survey:
        while self._trial is not None and not self._try(self._trial) and not self.found:
            self._trial = self.null  # the start was worse than no model at all
        assert self.found is not None
        found, coef = self.found, self.coef_of(self.point)
        objective = self._objective(self.point, found.loss)
        if objective < self._merit * (1 - 10 * _ROUNDING):
            self._merit = objective
        # No better point has a penalty above the objective, which bounds each phi_i.
        penalty = self._penalty
        penalty.reweigh_all(self.point.latent)
        pulls = found.correlation[:, :-1] * self._factors - penalty.ridge_gradient(coef)
        self._urgency = penalty.dual_norms(pulls) / (penalty.alpha or 1)
        self._gaps = objective * self._urgency
        self._playing = self._unpenalised | self.active(self.point)
        self._wanted = np.zeros(self.n_blocks, bool)
        with np.errstate(all="ignore"):
            gap = np.fmin(
                max(self._gap(found, coef), 0), objective
            )  # no loss is below 0
        rounding = min(self._tol, 10 * _ROUNDING) * self._null_loss
        target = max(self._tol * objective, rounding, _NOTHING)
        halt = penalty.has_diverged(found.loss, self._null_loss, self._design.shape[0])
        gap = gap if objective < np.inf else np.nan
        return Survey(self._gaps, objective, gap, target, halt)

    def _try(self, trial: Iterate) -> bool:
        """Make a pass at the trial point, and move there unless that is worse."""
        groups = self._choose_groups(self._unpenalised | self.active(trial))
        columns = self.columns_of(groups)
        anchor, model = self.model_of(self.point), self.model_of(trial)
        is_quadratic = self._settings.loss.is_quadratic
        n_draws = 0 if is_quadratic else self._wants_sample * self._n_draws(groups)
        self._request = DerivativeRequest(
            anchor, self._dual_step, model, columns, n_draws
        )
        found = self._design.examine(self._request, self.statistics)
        if n_draws and len(found.sample.y):
            self._sample = found.sample
        if self.point is self.null:
            self._null_loss = found.anchor_loss
        before = self._objective(self.point, found.anchor_loss)
        after = self._objective(trial, found.loss)
        if is_quadratic or trial is self.null or after <= before * (1 + 10 * _ROUNDING):
            self.point, self.found, self._groups = trial, found, groups
            self._trial, self._n_refusals, self._was_refused = None, 0, False
            return True
        share = _BACKTRACKING if after < _AFAR * before else _BACKTRACKING_FROM_AFAR
        self._trial, self._wants_sample = self.point.towards(trial, share), True
        self._n_refusals, self._was_refused = self._n_refusals + (n_draws > 0), True
        return False

    def _side(self, groups: Mask) -> int:
        return len(self.columns_of(groups)) * self._n_coupled

    def _n_draws(self, groups: Mask) -> int:
        design, side = self._design, self._side(groups)
        width = max(side, design.census.n_values / design.shape[0], 1)
        room = int(_MOST_DRAWN_VALUES / (width * design.n_fits))
        return min(max(_LEAST_DRAWS, _DRAWS_PER_COEFFICIENT * side), room)

    def _choose_groups(self, needed: Mask) -> Mask:
        """Add the groups that passed the threshold, as far as there is room."""
        wanted = self._wanted & self._allowed & ~needed
        if self.fits_in_memory(needed | wanted):
            return needed | wanted
        room = LARGEST_HESSIAN // self._n_coupled - len(self.columns_of(needed))
        order = np.flatnonzero(wanted & (self._sizes <= room))
        order = order[np.argsort(-self._urgency[order])]
        taken = order[self._sizes[order].cumsum() <= room]
        must_enter = wanted & (self._urgency > 1)
        if room < 0 or (must_enter.any() and not must_enter[taken].any()):
            raise ValueError(
                f"The model needs over {LARGEST_HESSIAN // self._n_coupled:,} columns, "
                "the limit for this fit in partitions, because their Hessian must fit "
                "on one machine. Raise alpha (in a path, eps), drop columns, or pass "
                "X.compute() to fit in memory."
            )
        needed[taken] = True
        return needed

    def _objective(self, point: Iterate, loss: float) -> float:
        coef = self.coef_of(point)
        ridge = np.vdot(self._penalty.ridge_gradient(coef), coef) / 2
        return float(loss + ridge + self._penalty.total(point.latent))

    def _dual_sums(self) -> Floats:
        """Return the dual point's correlations, less what may be their rounding."""
        assert self.found is not None
        found, sizes = self.found, self._design.column_sizes.copy()
        columns = self.columns_of(self._groups)  # the sample may lack a rare one
        squares = found.hessian.diagonal()[: len(columns) + 1]
        with np.errstate(all="ignore"):
            sizes[columns] = np.fmax(
                sizes[columns], np.sqrt(squares[:-1] / squares[-1])
            )
        noise = _ROUNDING * np.sqrt(found.dual_squares) * sizes
        sums = found.dual_correlation
        return np.sign(sums) * np.maximum(np.abs(sums) - noise, 0)

    def largest_dual_norm(self) -> float:
        correlation = self._dual_sums()[:, :-1] * self._factors
        return float(self._penalty.dual_norms(correlation).max())

    def _gap(self, found: LossSums, coef: Floats) -> float:
        """Return Fenchel's gap at the dual point, scaled until it is feasible."""
        sums = self._dual_sums()
        if self._settings.fit_intercept and sums[:, -1].any():
            return np.inf
        penalty, unpenalised = self._penalty, self._penalty.unpenalised_columns()
        correlation = sums[:, :-1] * self._factors - penalty.ridge_gradient(coef)
        harmless = np.minimum(correlation, 0) * penalty.positive
        feasible = np.where(unpenalised, harmless, correlation)
        scale = penalty.feasible_scale(feasible)
        # On penalised columns, the correlations that were summed are the best guess.
        excused = (found.dual_correlation - sums)[:, :-1] * self._factors
        excused[:, unpenalised] = 0
        return (
            np.interp(scale, [0, *DUAL_SCALES], [found.loss, *found.fenchel_young])
            + penalty.ridge_gap(correlation - feasible, coef, scale)
            + penalty.total_conjugate(self.point.latent, feasible + excused, scale)
            + (
                penalty.total(self.point.latent)
                - scale * np.vdot(feasible + excused, coef)
            )
        )

    def survey_due(self, state: State) -> bool:
        return True

    def merit(self) -> float:
        return self._merit

    # Steps

    def in_play(self, block: int) -> bool:
        return self._playing[block]

    def block_gap(self, block: int) -> float:
        return self._gaps[block]

    def step(self, block: int, gap: float) -> bool:
        """Have the block's Hessian travel with the next pass."""
        self._wanted[block] = True
        return True

    def joint_step(self, state: State) -> bool:
        if self.statistics is None:
            self._design.partitions.report(state)
        # A refused trial has been shortened, but a new sample may know a better one.
        # And only the way to a tangent's minimum is sure to begin downhill.
        if self._trial is None or self._n_refusals == 1 or self._is_bold:
            self._is_bold = self._penalty.is_concave and not self._was_refused
            self._trial, self._wants_sample = self._newton_step(), False
            if self._sample is not None:
                with np.errstate(all="ignore"):
                    self._trial = self._checked(self._trial, self._sample)
        return True

    def _checked(self, newton: Iterate, sample: ImportanceSample) -> Iterate:
        """Return Newton's trial if the sample bears it out, else the best it knows."""
        assert self.found is not None
        anchor, origin = self.model_of(self.point), self._design.origin
        loss = SampledLoss(sample, self._settings, origin, anchor, self.found)
        if not self._n_refusals and loss.is_quadratic_up_to(self.model_of(newton)):
            return newton
        if self._is_bold:
            self._is_bold = False
            newton = self._newton_step()
        self._wants_sample, trials = True, [newton]
        least = _FEWEST_DRAWS_PER_COEFFICIENT * self._side(self._groups)
        if len(sample.y) >= least or not sample.others.any():
            trials.append(self._fitted_to(loss))
        shortened = [self._shortened(trial, loss) for trial in trials]
        return min(shortened, key=lambda pair: pair[0])[1]

    def _shortened(self, trial: Iterate, loss: SampledLoss) -> tuple[float, Iterate]:
        """Halve the step while that lowers the forecast objective, and return both."""
        best = np.inf, trial
        for share in 0.5 ** np.arange(-np.finfo(float).minexp):
            nearer = self.point.towards(trial, share)
            forecast = self._objective(nearer, loss.at(self.model_of(nearer)))
            if forecast < best[0]:
                best = forecast, nearer
            elif best[0] < np.inf:
                break
        return best

    def _fitted_to(self, loss: SampledLoss) -> Iterate:
        settings, groups = self._settings, self._settings.groups
        data = loss.calibrated(self.columns_of(self._groups), self._factors)
        y = settings.loss.split_offset(data.y)[0]
        if settings.classes is not None and not (y.any(axis=0) > y.all(axis=0)).all():
            return self.point  # a class was not drawn
        tangent = self._penalty.tangent_weights()
        weights = np.where(self._groups & self._allowed, tangent, np.inf)
        total = data.weights.sum()  # the solver takes it to be 1
        solver = replace(
            settings,
            groups=replace(groups, weights=weights),
            standardize=False,
            ridge=settings.ridge / total,
            taper=None,
        ).solver(*data, self._l1_ratio)
        solver.start_from(self.coef_of(self.point), *self.point[::-1])
        found = solver.solve(
            self._penalty.alpha / total,
            tol=_SAMPLE_SHARE * self._tol,
            max_iter=_SAMPLE_SWEEPS,
        )
        return Iterate(found.latent, found.intercept)

    def _newton_step(self) -> Iterate:
        assert self.found is not None
        groups, settings = self._groups & self._allowed, self._settings
        columns, entries = self.columns_of(self._groups), groups.repeat(self._sizes)
        model = LeastSquaresModel(self.found, columns, settings.fit_intercept)
        before, latent = self.model_of(self.point), np.zeros_like(self.point.latent)
        if entries.any():
            latent[:, entries] = self._solve(model, columns, groups, before[:, columns])
        after = self.model_of(Iterate(latent, self.point.intercept))
        unpenalised = np.zeros(before.shape, bool)
        unpenalised[:, self.columns_of(self._unpenalised)] = True
        unpenalised[:, :-1] &= ~self._penalty.ridged_columns() & (self._factors > 0)
        if settings.positive:
            unpenalised &= after > 0
        # The certificate needs the unpenalised columns solved exactly. Starting them
        # afresh keeps them from drifting where they are collinear.
        step = np.where(unpenalised & (not settings.positive), 0, after - before)[
            :, columns
        ]
        step = model.settled(step, unpenalised[:, columns])
        self._dual_step = np.zeros_like(before)
        self._dual_step[:, columns] = step
        self._dual_step[:, -1] = model.intercept_step(step)
        if not settings.positive:
            settled = before + self._dual_step
            if model.n_coupled > 1:  # what all classes have in common is idle
                settled -= settled.mean(axis=0)
            is_unpenalised = (
                self._unpenalised.repeat(self._sizes) & unpenalised[0, self._columns]
            )
            own = self._columns[is_unpenalised]
            units = self._factors[own] * np.bincount(own)[own]
            latent[:, unpenalised[0, self._columns]] = 0
            latent[:, is_unpenalised] = settled[:, own] / units
        return Iterate(latent, self.point.intercept + self._dual_step[:, -1])

    def _solve(
        self, model: LeastSquaresModel, columns: Indices, groups: Mask, coef: Floats
    ) -> Floats:
        """Return the latent vectors of these groups at the model's minimum."""
        entries, count = groups.repeat(self._sizes), model.n_coupled
        owners = np.arange(self.n_blocks).repeat(self._sizes)[entries]
        # With coupled outputs, a group has its columns once for each of them.
        order = np.tile(owners, count).argsort(kind="stable")
        places = columns.searchsorted(self._columns[entries])
        places = (places + len(columns) * np.arange(count)[:, None]).ravel()[order]
        all_groups, tangent = self._settings.groups, self._penalty.tangent_weights()
        settings = replace(
            self._settings,
            groups=Groups(
                np.append(0, count * self._sizes[groups].cumsum()),
                places,
                (all_groups.weights if self._is_bold else tangent)[groups],
                all_groups.exempt[groups],
            ),
            loss=SquaredLoss,
            loss_options={},
            taper=self._settings.taper if self._is_bold else None,
            fit_intercept=False,
            standardize=False,
        )
        X, y = model.rows(coef)
        X *= np.tile(self._factors[columns], count)
        solver = settings.solver(X, y, np.ones(len(X)), self._l1_ratio)
        start = self.point.latent[:, entries].reshape(y.shape[1], -1)
        solver.start_from(
            np.zeros_like(y.T @ X), y[0], np.ascontiguousarray(start[:, order])
        )
        tol = max(_MODEL_SHARE * self._tol, _LEAST_MODEL_TOL)
        solution = solver.solve(self._penalty.alpha, tol=tol, max_iter=DEFAULT_MAX_ITER)
        if not solution.n_iter:  # its certificate is finer than that of a pass
            solution = solver.solve(self._penalty.alpha, tol=0, max_iter=_EXTRA_SWEEPS)
        return solution.latent[:, order.argsort()].reshape(len(coef), -1)

    def unpenalised_separate(self) -> bool:
        """Compare those columns' curvature with their first; it takes passes."""
        assert self.found is not None
        known = self.columns_of(self._groups)
        columns = np.flatnonzero(self._penalty.unshrunk_columns())
        if not columns.size:
            return False
        is_kept = np.tile(np.append(np.isin(known, columns), True), self._n_coupled)
        now = self.found._replace(hessian=self.found.hessian[np.ix_(is_kept, is_kept)])
        null = self.model_of(self.null)
        first = self._design.examine(DerivativeRequest(null, 0 * null, null, columns))
        model = partial(
            LeastSquaresModel,
            columns=columns,
            fit_intercept=self._settings.fit_intercept,
        )
        last = model(now)
        if not _NO_CURVATURE < (kept := last.least_share_of(model(first))) < _FLAT:
            return kept < _FLAT
        # Outliers that are fitted well take their curvature away too. But only rows
        # that are separated move far with each further Newton step.
        step, zeros = 0 * null, 0 * null[:, columns]
        step[:, columns] = last.settled(zeros, zeros == 0)
        step[:, -1] = last.intercept_step(step[:, columns])
        return self._design.largest_change(self.model_of(self.point), step) > _FAR_MOVE
