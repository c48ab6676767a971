"""Newton directions of the proximal step, from whichever system is smaller.

With the face's images and a column of ones in Z, scaled by ``Face.scale``, the move
(dw, db) solves (diag(1, ..., 1, 0) + Z'Z) move = (w(alpha) - w, sum(y alpha)).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ._features import Features, LinearFeatures
from ._group import Face, Group, solve_positive
from ._types import Floats, Indices

LARGEST_SYSTEM = 3000  # its Cholesky factor takes a third of a second and 72 MB
_GATHERED_VALUES = 2**15
_CROWDED = 8  # free entries per feature
_SAMPLE_PER_FEATURE = 20
_FEW_CROSSED = 0.15


class Move(NamedTuple):
    """A direction: its change of the scores, without db, then db, |dw|^2, the slope."""

    scores: Floats
    intercept: float
    norm: float
    descent: float
    exact: bool = True  # whether it solves the current face's own system


class Directions(ABC):
    """Tracks the model's move during one proximal step, and how far it lags the weights.

    ``entries`` are the awake ones. ``work`` adds up rough nanoseconds.
    """

    can_rest = False

    def __init__(self, features: Features, entries: Indices) -> None:
        self.features = features
        self.entries = entries
        self.work = 0.0
        self.too_large = False

    @abstractmethod
    def record(self, change: Floats) -> None:
        """Note a change of the signed weights."""

    @abstractmethod
    def lag(self) -> float:
        """Return about how far scores would move if the model followed the weights."""

    @abstractmethod
    def propose(self, group: Group, face: Face, imbalance: float | None) -> Move | None:
        """Return the Newton move, if it can be had; b is fixed without ``imbalance``."""

    @abstractmethod
    def take(self, length: float, n_crossing: int) -> None:
        """Go along the proposed move, which carries some sets to other faces."""

    def forget_face(self) -> None:
        """Note that the face has changed otherwise than by a move."""
        return

    @abstractmethod
    def finish(self, change: Floats, exact: bool) -> tuple[Floats, Floats, float]:
        """Return the changes of the signed weights and the model, and |dw|^2.

        Unless ``exact``, the model gives way to the weights' whole ``change``.
        """


class FeatureDirections(Directions):
    """One unknown per feature: cheap for tall data, and blind to the columns' scales."""

    can_rest = True
    features: LinearFeatures

    def __init__(
        self, features: LinearFeatures, entries: Indices, moved: Floats
    ) -> None:
        super().__init__(features, entries)
        self._moved, self._residual = moved.copy(), -moved
        self._hessian: Floats | None = None  # of an earlier face
        self._n_crossed = self._n_crossing = len(entries)
        self._may_estimate = True

    @staticmethod
    def cost(features: LinearFeatures, n_free: int) -> float:
        width = features.width + 1
        n_free = min(n_free, 2 * _SAMPLE_PER_FEATURE * width)
        return 0.04 * width**2 * (n_free + width / 2) + 3.0 * width * n_free

    def record(self, change: Floats) -> None:
        self.features.accumulate(self._residual, self.entries, change)

    def lag(self) -> float:
        return float(np.sqrt(self._residual @ self._residual * self.features.spread))

    def propose(self, group: Group, face: Face, imbalance: float | None) -> Move | None:
        width = self.features.width
        size = width + (imbalance is not None)
        hessian, self._exact = self._estimate(group, face)
        hessian = hessian[:size, :size]
        side = np.append(self._residual, imbalance or 0.0)[:size]
        # Rounding can make a steep face look concave; then trust it a little less.
        for damping in (0.0, 1e-14, 1e-11):
            matrix, move = hessian.copy(), side[None].copy()
            matrix.flat[:: size + 1] *= 1 + damping
            matrix.flat[: width * (size + 1) : size + 1] += 1.0
            if solve_positive(matrix, move):
                break
        else:
            return None
        self._step = step = move[0, :width]
        scores = self.features.space.evaluate(step, self.entries)
        return Move(
            scores, move[0, width:].sum(), step @ step, side @ move[0], self._exact
        )

    def _estimate(self, group: Group, face: Face) -> tuple[Floats, bool]:
        """Return Z'Z, and whether exactly; on a crowded face an estimate does as well.

        While the face changes fast a sample serves, and later the last exact matrix.
        """
        n_free, side = len(face.members), self.features.width + 1
        if self._may_estimate and n_free > _CROWDED * side:
            if self._hessian is not None and self._n_crossed < _FEW_CROSSED * n_free:
                return self._hessian, self._n_crossed == 0
            stride = n_free // (_SAMPLE_PER_FEATURE * side)
            if stride > 1 and self._n_crossing > 2 * _FEW_CROSSED * n_free:
                sample = group.face(stride)
                if sample.has_slack():
                    return self._curvature(sample), False
        if self._hessian is None or self._n_crossed:
            self._hessian, self._n_crossed = self._curvature(face), 0
        return self._hessian, True

    def forget_face(self) -> None:
        self._hessian = None

    def _curvature(self, face: Face) -> Floats:
        side = self.features.width + 1
        hessian = np.zeros((side, side))
        self.work += self.cost(self.features, len(face.members))
        members, starts = self.entries[face.members], face.starts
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
        self._moved += length * self._step
        self._residual -= length * self._step
        self._n_crossing = n_crossing
        self._n_crossed += n_crossing
        self._may_estimate &= self._exact or length > 0.5

    def finish(self, change: Floats, exact: bool) -> tuple[Floats, Floats, float]:
        moved = self._moved if exact else self._moved + self._residual
        return change, moved, moved @ moved


class GramDirections(Directions):
    """One unknown per free entry. The model's move is a combination of the images."""

    def __init__(self, features: Features, entries: Indices) -> None:
        super().__init__(features, entries)
        self._moved, self._residual = np.zeros((2, len(entries)))

    @staticmethod
    def cost(features: Features, n_free: int) -> float:
        product = 0.0
        if isinstance(features, LinearFeatures):
            product = 0.08 * features.space.read_cost
        solve = n_free**2 * (0.012 * n_free + 6 + product)
        return solve + 3 * n_free * features.space.add_cost

    def _scores_of(self, amounts: Floats, entries: Indices) -> Floats:
        vector = self.features.combine(entries, amounts)
        return self.features.space.evaluate(vector, self.entries)

    def record(self, change: Floats) -> None:
        self._residual += change
        self._lagging = self._scores_of(self._residual, self.entries)

    def lag(self) -> float:
        return float(np.abs(self._lagging).max())

    def propose(self, group: Group, face: Face, imbalance: float | None) -> Move | None:
        members = face.members
        if len(members) > LARGEST_SYSTEM:
            self.too_large = True
            return None
        self.work += self.cost(self.features, len(members))
        self._step, scores = self._residual.copy(), self._lagging
        intercept = curved = 0.0
        if len(members):
            matrix = self.features.gram(self.entries[members])
            face.scale(matrix)
            matrix = matrix.T.copy()
            face.scale(matrix)
            matrix.flat[:: len(members) + 1] += 1.0
            sides = np.column_stack([scores[members], np.ones(len(members))])
            face.scale(sides)
            solved = sides.T.copy()
            if not solve_positive(matrix, solved):
                return None
            if imbalance is not None:
                reached, rate = solved @ sides[:, 1]
                intercept = (imbalance - reached) / rate
            given_up = solved[0] + intercept * solved[1]
            curved = given_up @ given_up
            face.scale(given_up.reshape(-1, 1))
            self._step[members] -= given_up
            scores = scores - self._scores_of(given_up, self.entries[members])
        norm = max(self._step @ scores, 0.0)
        return Move(scores, intercept, norm, norm + curved)

    def take(self, length: float, n_crossing: int) -> None:
        self._moved += length * self._step
        self._residual -= length * self._step

    def finish(self, change: Floats, exact: bool) -> tuple[Floats, Floats, float]:
        if exact:
            # The solved weights are the accurate ones; the projected ones carry the
            # scores' rounding times the reach.
            change = self._moved
        vector = self.features.combine(self.entries, change)
        return (
            change,
            vector,
            change @ self.features.space.evaluate(vector, self.entries),
        )
