"""Newton directions of the linear kernel, with one unknown per feature.

These systems are cheap for tall data, and blind to the scales of the columns.
"""

from abc import abstractmethod

import numpy as np

from ._directions import LARGEST_SYSTEM, Directions, Move
from ._face import Face, solve_positive
from ._features import LinearFeatures
from ._group import Group
from ._types import Floats, Indices

_GATHERED_VALUES = 2**15
_SAMPLE_PER_FEATURE = 20
_USUAL_PRODUCTS = 40
_MOST_PRODUCTS = 1000


class FeatureDirections(Directions):
    """The model's move is a weight vector, which starts at ``moved``."""

    can_rest = True
    features: LinearFeatures

    def __init__(
        self, features: LinearFeatures, entries: Indices, moved: Floats
    ) -> None:
        super().__init__(features, entries)
        self._moved, self._residual = moved.copy(), -moved
        self._n_crossing = len(entries)
        self._everything = entries

    @abstractmethod
    def _solve(
        self, group: Group, face: Face, side: Floats
    ) -> tuple[Floats | None, bool]:
        """Return the move, if any, and whether it solves the system exactly."""

    def record(self, change: Floats) -> None:
        self.features.accumulate(self._residual, self.entries, change)

    def lag(self) -> float:
        return float(np.sqrt(self._residual @ self._residual * self.features.spread))

    def propose(self, group: Group, face: Face, imbalance: float | None) -> Move | None:
        width = self.features.width
        side = (
            self._residual
            if imbalance is None
            else np.append(self._residual, imbalance)
        )
        move, self._exact = self._solve(group, face, side)
        if move is None:
            return None
        self._step = step = move[:width]
        scores = self.features.space.evaluate(step, self.entries)
        norm, descent = float(step @ step), float(side @ move)
        return Move(scores, move[width:].sum(), norm, descent, self._exact)

    def take(self, length: float, n_crossing: int) -> None:
        self._moved += length * self._step
        self._residual -= length * self._step
        self._n_crossing = n_crossing

    def finish(self, change: Floats, exact: bool) -> tuple[Floats, Floats, float]:
        moved = self._moved if exact else self._moved + self._residual
        return change, moved, float(moved @ moved)


class FactoredDirections(FeatureDirections):
    """Forms Z'Z and takes its Cholesky factor."""

    _hessian: Floats | None = None  # of the face that the group last marked
    _may_sample = True

    @staticmethod
    def cost(features: LinearFeatures, n_free: int) -> float:
        if features.width > LARGEST_SYSTEM:
            return np.inf
        side = features.width + 1
        n_changing = min(n_free / 3, _SAMPLE_PER_FEATURE * side)
        return FactoredDirections._product_cost(side, n_changing + side / 2)

    @staticmethod
    def _product_cost(side: int, n_rows: float) -> float:
        return side * n_rows * (0.04 * side + 3)

    def _solve(
        self, group: Group, face: Face, side: Floats
    ) -> tuple[Floats | None, bool]:
        size, width = len(side), self.features.width
        hessian, exact = self._estimate(group, face)
        self.work += self._product_cost(size, size / 2)
        # Rounding can make a steep face look concave; then trust it a little less.
        for damping in (0.0, 1e-14, 1e-11):
            self.features.check_in()
            matrix, move = hessian[:size, :size].copy(), side[None].copy()
            matrix.flat[:: size + 1] *= 1 + damping
            matrix.flat[: width * (size + 1) : size + 1] += 1.0
            if solve_positive(matrix, move):
                return move[0], exact
        return None, False

    def _estimate(self, group: Group, face: Face) -> tuple[Floats, bool]:
        """Return Z'Z, and whether exactly: a sample serves while a face shifts."""
        n_free = len(face.members)
        if self._hessian is not None and self._n_crossing < n_free / 2:
            entering, leaving = group.face_changes()
            self._hessian += self._curvature(entering, self._everything)
            self._hessian -= self._curvature(leaving, self._everything)
            return self._hessian, True
        stride = n_free // (_SAMPLE_PER_FEATURE * (self.features.width + 1))
        if self._may_sample and stride > 1 and self._n_crossing > n_free / 4:
            sample = group.face(stride)
            if sample.has_slack():
                return self._curvature(sample, self.entries), False
        group.mark_face()
        self._hessian = self._curvature(face, self.entries)
        return self._hessian, True

    def _curvature(self, face: Face, entries: Indices) -> Floats:
        side = self.features.width + 1
        hessian = np.zeros((side, side))
        members, starts = entries[face.members], face.starts
        self.work += self._product_cost(side, len(members))
        chunk = max(_GATHERED_VALUES // side, 256)
        first = 0
        while first < len(starts) - 1:
            self.features.check_in()
            stop = min(int(starts.searchsorted(starts[first] + chunk)), len(starts) - 1)
            images = self.features.gather(members[starts[first] : starts[stop]])
            face.scale(images, first)
            hessian += images.T @ images
            first = stop
        return hessian

    def take(self, length: float, n_crossing: int) -> None:
        super().take(length, n_crossing)
        self._may_sample &= self._exact or length > 0.5


class IterativeDirections(FeatureDirections):
    """Conjugate gradients, scaled by the diagonal, for faces too large to factor."""

    @staticmethod
    def cost(
        features: LinearFeatures, n_free: int, n_products: int = _USUAL_PRODUCTS
    ) -> float:
        passes = n_free * (features.space.read_cost + features.space.add_cost)
        return n_products * (passes + 4 * features.width + 30_000)

    def _solve(
        self, group: Group, face: Face, side: Floats
    ) -> tuple[Floats | None, bool]:
        members, width = self.entries[face.members], self.features.width
        reach = face.reach()
        diagonal = np.append(
            1 + self.features.column_squares(members, reach), reach.sum()
        )
        inverse = 1 / diagonal[: len(side)]
        # Digits are wasted until the face has settled.
        settled = self._n_crossing == 0
        move, residual = np.zeros(len(side)), side.copy()
        direction = inverse * residual
        size = residual @ direction
        goal = size * (1e-10 if settled else 3e-3)
        for _ in range(_MOST_PRODUCTS):
            if size <= goal:
                break
            self.work += self.cost(self.features, len(members), 1)
            product = self._times(
                face, members, direction[:width], direction[width:].sum()
            )
            product = product[: len(side)]
            length = size / (direction @ product)
            move += length * direction
            residual -= length * product
            scaled = inverse * residual
            earlier, size = size, residual @ scaled
            direction = scaled + (size / earlier) * direction
        return move, settled and bool(size <= goal)

    def _times(
        self, face: Face, members: Indices, step: Floats, shift: float
    ) -> Floats:
        scores = self.features.space.evaluate(step, members) + shift
        face.scale(scores.reshape(-1, 1))
        face.scale(scores.reshape(-1, 1))
        product = np.append(step, scores.sum())
        self.features.accumulate(product[:-1], members, scores)
        return product
