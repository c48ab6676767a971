"""Newton directions of the proximal step, and their system for any kernel.

With the face's images and a column of ones in Z, scaled by ``Face.scale``, the move
(dw, db) solves (diag(1, ..., 1, 0) + Z'Z) move = (w(alpha) - w, sum(y alpha)).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ._face import Face, solve_positive
from ._features import Features, LinearFeatures
from ._group import Group
from ._types import Floats, Indices

LARGEST_SYSTEM = 3000  # its Cholesky factor takes a third of a second and 72 MB


class Move(NamedTuple):
    """A direction: its change of the scores, without db, then db, |dw|^2, the slope."""

    scores: Floats
    intercept: float
    norm: float
    descent: float
    exact: bool = True  # whether it solves the current face's own system


class Directions(ABC):
    """Tracks the model's move in one proximal step, and how far it lags the weights.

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
        """Return the Newton move, if there is one; b is fixed without ``imbalance``."""

    @abstractmethod
    def take(self, length: float, n_crossing: int) -> None:
        """Go along the proposed move, which carries some sets to other faces."""

    @abstractmethod
    def finish(self, change: Floats, exact: bool) -> tuple[Floats, Floats, float]:
        """Return the changes of the signed weights and the model, and |dw|^2.

        Unless ``exact``, the model gives way to the weights' whole ``change``.
        """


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
            face.scale_columns(matrix)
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
        norm = max(float(self._step @ scores), 0.0)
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
        norm = change @ self.features.space.evaluate(vector, self.entries)
        return change, vector, float(norm)
