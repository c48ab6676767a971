"""What SetSVC and SetSVR share: pooling, aggregation and the fit in partitions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common.feature_names import match_features
from .._common.parameters import check_choice, check_real, check_verbose
from ._base import BaseSetSVM
from ._kernels import choose_kernel
from ._multiclass import list_subproblems
from ._partitioned._fit import PartitionedSets
from ._predict._aggregation import AGGREGATIONS
from ._reductions._pooling import solve_pooled
from ._solver._solve import solve_subproblems
from ._solver._subproblems import Problem, Settings, Solutions, Solver


class WorstPointSVM(BaseSetSVM):
    """Each set pays the loss of its worst point, after pooling."""

    def _aggregation(self) -> str:
        return check_choice("aggregation", self.aggregation, AGGREGATIONS)

    def _pooled_solver(self) -> Solver:
        self._aggregation()  # a wrong value should not wait for the first prediction
        return partial(
            solve_pooled,
            solve_subproblems,
            pooling=check_real("pooling", self.pooling, at_least=0, at_most=1),
            start_pooling=self._pooling,
        )

    def _fit_partitions(
        self, X: Any, y: Any, sample_weight: Any, C: float
    ) -> tuple[Problem, Settings, Solutions] | None:
        if not (isinstance(self.kernel, str) and self.kernel == "linear"):
            return None
        name, verbose = type(self).__name__, check_verbose(self.verbose)
        data = PartitionedSets(
            X, y, sample_weight, self._check_epsilon(), name, verbose
        )
        sets, sample = data.sample, data.census.sample
        targets = self._read_targets(sets, sample.y, sample.weights, C)
        one_vs_one = self._plan(targets)[1] and len(targets.classes) > 2
        kernel = choose_kernel("linear", self.gamma, self.degree, self.coef0, sample.X)
        settings = self._check_settings(kernel, targets.classes, sample.X)
        if data.is_smaller_than_hessian():
            return None
        subproblems = list_subproblems(len(targets.classes), one_vs_one)
        support, solutions, losses = data.solve(
            targets, subproblems, settings, C, self.pooling
        )

        match_features(self, sets.named)
        self._objects, self._kernel_fields = None, dict(vars(kernel))
        self._n_points = data.n_points if (support.rows >= 0).all() else -1
        points, places = support.points, np.arange(len(support.rows) + 1)
        kept = Problem(
            points,
            places[:-1],
            places,
            support.codes,
            np.ones(len(places) - 1),
            subproblems,
        )
        self._store(kept, settings, solutions, targets, one_vs_one, points)
        self.support_ = support.rows[self.support_]
        # For the warnings, the sample has each class's true weight. A constant's
        # loss in regression is known only on the sample, so the model's is taken there.
        if targets.values is not None:
            objective = solutions.norm_squared / 2 + losses
            solutions = replace(solutions, objective=objective)
        return self._pose(sets.points, sets, targets, one_vs_one), settings, solutions

    def _store_record(self, solutions: Solutions) -> None:
        super()._store_record(solutions)
        self._pooling = float(self.pooling)
