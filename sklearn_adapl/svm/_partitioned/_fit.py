"""A linear set SVM on data in Dask's partitions: reading, models and support."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._common.convergence import warn_if_unconverged
from ..._partitions._census import (
    Rows,
    positions,
    read_weights,
    shifted,
    take_census,
)
from ..._partitions._passes import LARGEST_HESSIAN, Part, Partitions
from ..._set_data._sets import Sets, read_sets
from ..._set_data._targets import Targets, read_labels, read_values
from ...engine._run import run
from ...engine._types import Outcome
from .._kernels import row_major
from .._reductions._pooling import shrunk_points
from .._solver._solve import centre_and_unit, solve_subproblems
from .._solver._subproblems import REST, Problem, Settings, Solutions, Weights
from ._centroid_problem import CentroidProblem, CentroidSolution, Room
from ._visit import NAMED, SetFindings, SetRequest, SignedSets, examine

# A stage takes in this share of the sets, or so many, or so many per column.
_ENTERING_SHARE, _LEAST_ENTRANTS, _ENTRANTS_PER_COLUMN = 0.03, 3000, 30
# The driver's work on a point takes about as much room as so many more columns.
_VALUES_PER_POINT = 16
# The sets that travel in a pass take 12 MB for a model, and 32 MB for all of them,
_MOST_VALUES, _MOST_VALUES_IN_ALL = 3 * 2**19, 2**22
# or up to 64 MB in all for so many per column, on which Newton's steps are steady.
_STEADY_PER_COLUMN, _MOST_VALUES_FOR_STEADY = 16, 2**23
# So many per column always may: the optimum can have one per column on the margin.
_LEAST_PER_COLUMN = 3
# The support vectors are brought home if they fit in a quarter of cache_size.
_SUPPORT_VALUES_PER_MEGABYTE = 2**20 / 8 / 4
# Targets that overreach the tube by this share may do so by rounding alone.
_TUBE_ROUNDING = 1e-12


class Support(NamedTuple):
    """Points that have dual weights; ``weights`` has a row for each model."""

    points: Any
    codes: Indices
    rows: Indices  # among all points; -1 for a mean of many, or if they have no order
    weights: Any

    def __add__(self, other: Any) -> "Support":
        return Support(
            Rows.stacked([self.points, other.points]),
            np.append(self.codes, other.codes),
            np.append(self.rows, other.rows),
            sparse.hstack([self.weights, other.weights], format="csr"),
        )


class SetPartition(NamedTuple):
    """A partition's sets, with classes for ``y`` and bounds for ``weights``."""

    number: int
    given: Rows
    moved: Rows  # pooled, and less the origin
    targets: Floats | None  # of a regression, less their centre
    epsilon: float | None

    def signed_sets(self, subproblem: Indices) -> SignedSets | None:
        """Return the subproblem's sets, named by partition and position."""
        (positive, negative), codes = subproblem, self.moved.y
        against = codes >= 0 if negative == REST else codes == negative
        sets = np.flatnonzero(against | (codes == positive))
        if not sets.size:
            return None
        rows = self.moved if len(sets) == len(codes) else self.moved.take(sets)
        named = np.empty(len(sets), NAMED)
        named["partition"], named["position"] = self.number, sets
        if self.targets is None:
            named["label"] = np.where(rows.y == positive, 1, -1)
        else:
            named["label"] = self.targets[sets]
        return SignedSets(rows._replace(y=named), self.epsilon)


class PartitionedSets:
    """Making one takes the census. ``sample`` then represents all the sets.

    ``epsilon`` is None for classes.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        epsilon: float | None,
        name: str,
        verbose: int,
    ) -> None:
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        self._partitions = Partitions(
            X, name, verbose, y=y, sample_weight=sample_weight
        )
        self._epsilon, self._read = epsilon, partial(_read, epsilon is not None)
        census = take_census(self._partitions, self._read)
        self._n_sets = {c: sum(one.counts.values()) for c, one in census.strata.items()}
        self.census = census._replace(strata={})  # they hold a copy of the sample
        points, pointers = self.census.sample.X, self.census.sample.pointers
        self.sample = Sets(
            points, np.arange(pointers[-1]), pointers, "list", self.census.header
        )
        self.n_points = int(self.census.n_points.sum())

    def is_smaller_than_hessian(self) -> bool:
        n_features = self.sample.points.shape[1]
        if self.census.is_smaller_than_hessian(n_features):
            return True
        if n_features > LARGEST_HESSIAN:
            raise ValueError(
                f"X has {n_features:,} columns, but the limit for a fit in partitions "
                f"is {LARGEST_HESSIAN:,}, because their Hessian must fit on one "
                "machine. Reduce the columns, or pass X.compute() to fit in memory."
            )
        return False

    def solve(self, *task: Any) -> tuple[Support, Solutions, Floats]:
        """Do ``_solve``, whose passes know a set by its position."""
        support, solutions, losses = self._partitions.in_fixed_order(
            partial(self._solve, *task)
        )
        if self._partitions.order == "sorted":  # X's rows have no numbers that last
            support = support._replace(rows=np.full_like(support.rows, -1))
        return support, solutions, losses

    def _solve(
        self,
        targets: Targets,
        subproblems: Indices,
        settings: Settings,
        C: float,
        pooling: float,
    ) -> tuple[Support, Solutions, Floats]:
        """Fit all subproblems in the same passes. The weights refer to the support.

        The last result is each model's loss on the sample.
        """
        census, n_features = self.census, self.sample.points.shape[1]
        origin = census.origin() * settings.fit_intercept
        centre = 0.0
        if targets.values is not None:
            present = targets.values[targets.codes >= 0]
            centre = centre_and_unit(present, settings.fit_intercept)[0]
        factors = C * targets.class_weight
        prepare = partial(
            _prepare, targets.classes, factors, pooling, origin, centre, self._epsilon
        )
        self._partitions.read = partial(_read_partition, self._read, prepare)
        sample = prepare(-1, census.sample)
        if constant := self._fit_constant(sample, settings):
            none = np.empty(0, np.intp)
            support = Support(census.sample.X[:0], none, none, None)
            intercept = constant.intercept + centre
            return support, replace(constant, intercept=intercept), constant.loss
        totals = np.array([self._n_sets[c] for c in targets.classes.tolist()])
        codes = sample.moved.y
        counts = totals[codes] / np.bincount(codes + 1)[codes + 1]
        most_sets, most_values = _limits(sample.moved, len(subproblems))
        least = max(_LEAST_ENTRANTS, _ENTRANTS_PER_COLUMN * n_features)

        @np.errstate(all="ignore")  # the loop reports an overflow
        def fit(subproblem: Indices) -> tuple[CentroidSolution, Outcome, float]:
            signed = sample.signed_sets(subproblem)
            assert signed is not None
            own = counts[signed.rows.y["position"]]
            entrants = min(max(int(_ENTERING_SHARE * own.sum()), least), most_sets)
            problem = CentroidProblem(
                lambda request: self._partitions.merged(
                    partial(_examine, subproblem, request)
                ),
                signed,
                own,
                settings,
                Room(entrants, most_sets, most_values),
            )
            name = f"{settings.describe(subproblem)}, " if len(subproblems) > 1 else ""
            report = partial(self._partitions.report, part=name)
            outcome = run(problem, max_sweeps=settings.max_iter, on_survey=report)
            if problem.best is None:
                warn_if_unconverged(settings.name, [outcome], settings.tol)
            assert problem.best is not None
            loss = signed.bounds @ signed.loss(signed.shortfalls(problem.best.model))
            return problem.best, outcome, float(loss)

        order = int(np.sqrt(n_features**2 + most_values))
        fits = self._partitions.together([partial(fit, c) for c in subproblems], order)
        solutions, outcomes, losses = zip(*fits, strict=True)
        support = self._find_support(solutions, subproblems, settings, pooling, origin)
        models = np.array([one.model for one in solutions])
        coef, states = models[:, :-1], [outcome.state for outcome in outcomes]
        worst = max(states, key=lambda state: state.gap - state.target)
        self._partitions.report(worst, final=True)
        found = Solutions(
            Weights.from_matrix(support.weights),
            coef=coef.copy(),
            intercept=models[:, -1] - coef @ origin + centre,
            norm_squared=np.sum(coef**2, axis=1),
            objective=np.array([state.objective for state in states]),
            gap=np.array([state.gap for state in states]),
            target=np.array([state.target for state in states]),
            n_iter=np.array([state.n_sweeps for state in states]),
            reason=np.array([outcome.reason.value for outcome in outcomes]),
            histories=[outcome.history for outcome in outcomes],
        )
        return support, found, np.array(losses)

    def _fit_constant(
        self, sample: SetPartition, settings: Settings
    ) -> Solutions | None:
        """Return the constant model of a regression, if all targets lie in its tube."""
        if self._epsilon is None:
            return None
        extremes = _extremes(sample)
        if np.ptp(extremes) > 2 * self._epsilon * (1 + _TUBE_ROUNDING):
            return None
        extremes = self._partitions.merged(_extremes, _wider)
        sets = np.zeros((2, sample.moved.X.shape[1])), np.arange(2), np.arange(3)
        problem = Problem.of_regression(*sets, extremes, np.ones(2), self._epsilon)
        found = solve_subproblems(problem, replace(settings, verbose=0), None)
        return None if found.objective[0] else found

    def _find_support(
        self,
        solutions: tuple[CentroidSolution, ...],
        subproblems: Indices,
        settings: Settings,
        pooling: float,
        origin: Floats,
    ) -> Support:
        """Fetch the support vectors, or else keep their means in their place."""
        census = self.census
        n_points, n_sets = np.sum([one.n_supporting for one in solutions], axis=0)
        if pooling:
            n_points = n_sets * self.n_points / sum(self._partitions.lengths)
        width = census.n_values / self.n_points + len(settings.classes)
        room = _SUPPORT_VALUES_PER_MEGABYTE * settings.cache_size
        if min(n_points, self.n_points) * width <= room:
            starts = census.n_points.cumsum() - census.n_points
            task = partial(_spread_duals, solutions, subproblems, pooling, starts)
            return self._partitions.merged(task, Support.__add__)
        sums = np.concatenate([one.sums for one in solutions])
        totals, codes = sums[:, -1], subproblems.ravel()
        means = sums[:, :-1] / np.where(totals > 0, totals, 1)[:, None] + origin
        # The mean of the rest is listed with the first class that is among them.
        is_second = (subproblems[:, 0].repeat(2) == 0) & (self._epsilon is None)
        codes = np.where(codes == REST, is_second, codes)
        places = np.arange(len(sums))
        weights = sparse.csr_array((totals * (-1) ** places, (places // 2, places)))
        return Support(means, codes, np.full(len(sums), -1), weights)


def _limits(sample: Rows, n_models: int) -> tuple[int, int]:
    """Return the most sets, and the most values, that a pass brings for each model."""
    (n_points, n_features), n_sets = sample.X.shape, len(sample.sizes)
    room = min(_MOST_VALUES, _MOST_VALUES_IN_ALL / n_models)
    set_size = (sample.X.size + _VALUES_PER_POINT * n_points) / n_sets
    steady = min(
        _STEADY_PER_COLUMN * n_features, _MOST_VALUES_FOR_STEADY / n_models / set_size
    )
    most_sets = int(max(room / set_size, steady, _LEAST_PER_COLUMN * (n_features + 1)))
    return most_sets, most_sets * sample.X.size // n_sets + 1


def _read(regression: bool, part: Part) -> tuple[Rows, NDArray[Any], Any]:
    sets = read_sets(part.X)
    labels = (read_values if regression else read_labels)(sets, part.by_row["y"])
    weights = read_weights(part, sets.n_samples, sets.sample_word)
    rows = Rows(row_major(sets.points), np.diff(sets.pointers), labels, weights)
    strata = np.zeros(len(labels), np.intp) if regression else labels
    return rows, strata, deepcopy(sets.named[:1])


def _extremes(partition: SetPartition) -> Floats:
    assert partition.targets is not None
    present = partition.targets[partition.moved.y >= 0]
    return np.array([present.min(initial=np.inf), present.max(initial=-np.inf)])


def _wider(one: Floats, other: Floats) -> Floats:
    return np.array([min(one[0], other[0]), max(one[1], other[1])])


def _read_partition(read: Any, prepare: Any, part: Part) -> SetPartition:
    return prepare(part.number, read(part)[0])


def _prepare(
    classes: NDArray[Any],
    factors: Floats,
    pooling: float,
    origin: Floats,
    centre: float,
    epsilon: float | None,
    number: int,
    rows: Rows,
) -> SetPartition:
    if epsilon is None:
        codes, targets = positions(rows.y, classes), None
    else:
        codes, targets = np.zeros(len(rows.y), np.intp), rows.y - centre
    bounds = rows.weights * factors[codes]
    given = moved = rows._replace(y=np.where(bounds > 0, codes, -1), weights=bounds)
    n_points = rows.X.shape[0]
    if pooling and n_points > len(codes):
        problem = Problem(
            rows.X, np.arange(n_points), rows.pointers, codes, bounds, codes
        )
        means = sparse.csr_array((problem.shares(), problem.rows, problem.pointers))
        moved = given._replace(
            X=shrunk_points(problem, means, pooling, np.inf),
            sizes=rows.sizes if pooling < 1 else np.ones_like(rows.sizes),
        )
    points = shifted(moved.X, origin).astype(np.float64, copy=False)
    return SetPartition(number, given, moved._replace(X=points), targets, epsilon)


def _examine(
    subproblem: Indices, request: SetRequest, partition: SetPartition
) -> SetFindings | None:
    with np.errstate(all="ignore"):  # the driver reports an overflow
        signed = partition.signed_sets(subproblem)
        return None if signed is None else examine(signed, request)


def _spread_duals(
    solutions: tuple[CentroidSolution, ...],
    subproblems: Indices,
    pooling: float,
    starts: Indices,
    partition: SetPartition,
) -> Support:
    """Give the points of one partition their dual weights in every model."""
    given, parts = partition.given, []
    for one, subproblem in zip(solutions, subproblems, strict=True):
        if (signed := partition.signed_sets(subproblem)) is None:
            parts.append(Weights.of_one(np.empty(0), np.empty(0, np.intp)))
            continue
        sets, near = signed.rows.y["position"], one.near_sets
        duals = signed.duals(signed.at(one.iterate.model, one.iterate.temperature)[1])
        duals *= np.where(signed.signs > 0, one.scales[0], -one.scales[1])
        duals = signed.per_point(np.add, duals)
        here = np.flatnonzero(near.y["partition"] == partition.number)
        entries = signed.rows.entries(sets.searchsorted(near.y["position"][here]))
        duals[entries] = one.near_duals[near.entries(here)]
        if pooling:
            sizes = given.sizes[sets]
            totals = np.add.reduceat(duals, signed.rows.pointers[:-1])
            spread = (totals / sizes).repeat(sizes)
            duals = spread if pooling == 1 else duals + pooling * (spread - duals)
        parts.append(Weights.of_one(duals[duals != 0], given.entries(sets)[duals != 0]))
    weights = Weights.join(parts).as_matrix(given.X.shape[0])
    rows = np.unique(weights.indices)
    codes = given.y.repeat(given.sizes)[rows]
    return Support(
        given.X[rows], codes, rows + starts[partition.number], weights[:, rows]
    )
