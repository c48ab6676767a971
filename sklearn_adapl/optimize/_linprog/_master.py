"""The penalty function (6.9) over the vertices and rays that the oracles have found.

x is a sum of weighted *columns*: a block's vertices have weights that add up to 1, and
its rays any weights that are not negative. The slack of a common inequality is a ray
of no block. The function is

    cost . w + multipliers . r + tau / 2 |r|^2,   r = images . w - limits.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr, solve_triangular

from ...engine._interrupt import poll
from .._inputs import Vector

RAY = -1
_DEPENDENT = 1e-10  # a pivot of the scaled columns that counts as zero
_FLAT = 1e-11  # a reduced cost, relative to its terms, that counts as zero
_SURE = 100.0  # times that, a slope along a ray that proves the program unbounded
_CURVED = 1e-3  # a ray's image over its terms, below which its step would be wild
_SLACK_ROUNDING = 1e-15  # of a slack: a few roundings of its row
_ROW_ROUNDING = 1e-13  # of its terms: what a sum over many columns leaves of 0
_PIVOTS = 20  # per column and row; only cycling on rounding errors needs more
_TINY = 1e-100  # keeps an edge without any image from dividing by zero

Indices = NDArray[np.intp]


class RestrictedMaster:
    """The columns met so far, their weights, and Newton steps on all of them."""

    def __init__(self, limits: Vector, slack_rows: Indices, n_blocks: int) -> None:
        self.limits, self.slack_rows, self.n_blocks = limits, slack_rows, n_blocks
        self.multipliers = np.zeros(len(limits))
        self.tau = 1.0
        self.cost_factor = 1.0  # 0 while only feasibility is sought
        self.residual = -limits
        self.is_unbounded = False
        self.count = 0
        self._groups = np.zeros(8, dtype=np.intp)
        self._table = np.zeros((8, 4 + len(limits)))
        self._terms: list[Vector] = []
        for row in slack_rows:
            image = np.eye(1, len(limits), row)[0]
            self.add(RAY, 0.0, image, 0.0, image)

    # Views of the table, which has a row for each column.

    @property
    def groups(self) -> Indices:
        """The block of each vertex, and RAY for each ray."""
        return self._groups[: self.count]

    @property
    def weights(self) -> Vector:
        return self._table[: self.count, 0]

    @property
    def costs(self) -> Vector:
        return self.cost_factor * self._table[: self.count, 1]

    @property
    def images(self) -> Vector:
        return self._table[: self.count, 4:]

    def add(
        self, group: int, cost: float, image: Vector, cost_size: float, terms: Vector
    ) -> int:
        """Add a column without weight. Size and terms are before any cancellation."""
        if self.count == len(self._groups):
            self._groups = np.concatenate([self._groups, self._groups])
            self._table = np.concatenate([self._table, self._table])
        self._groups[self.count] = group
        self._table[self.count, :4] = 0.0, cost, cost_size, np.linalg.norm(terms)
        self._terms.append(terms)
        self._table[self.count, 4:] = image
        self.count += 1
        return self.count - 1

    def scale_rows(self, factors: Vector) -> None:
        """Change the units of the rows and their slacks, which leaves x as it is."""
        n_slacks = len(self.slack_rows)
        self.limits = self.limits * factors
        self.multipliers = self.multipliers / factors
        self.weights[:n_slacks] *= factors[self.slack_rows]
        self.images[n_slacks:] *= factors
        for column in range(n_slacks, self.count):
            self._terms[column] *= factors
            self._table[column, 3] = np.linalg.norm(self._terms[column])
        self.refresh()

    def fill_slacks(self) -> None:
        """Let the slacks take up whatever the inequalities leave."""
        rows = self.slack_rows
        left = (self.limits - self.weights @ self.images)[rows]
        self.weights[: len(rows)] += np.maximum(left, 0)
        self.refresh()

    def refresh(self) -> None:
        self.residual = self.weights @ self.images - self.limits
        # A loose row has no price, whatever rounding makes of its huge slack.
        rows = self.slack_rows
        priceless = -self.multipliers[rows] / self.tau
        rounding = _SLACK_ROUNDING * self.weights[: len(rows)]
        loose = abs(self.residual[rows] - priceless) < rounding
        self.residual[rows[loose]] = priceless[loose]

    def prices(self) -> Vector:
        """The gradient with respect to r."""
        return self.multipliers + self.tau * self.residual

    def step_towards(self, column: int) -> bool:
        """Take the paper's step, of exact length, to a vertex or along a ray."""
        group = self.groups[column]
        moving = np.array([column])
        if group != RAY:
            moving = np.flatnonzero(self.groups == group)
        shift = (moving == column) - (group != RAY) * self.weights[moving]
        image = shift @ self.images[moving]
        descent = -shift @ self.costs[moving] - self.prices() @ image
        curvature = self.tau * (image @ image)
        if not descent > 0:
            return False
        if group != RAY:
            length = descent / max(curvature, descent)
        elif np.linalg.norm(image) > _CURVED * self._table[column, 3]:
            length = descent / curvature
        else:
            return False  # nearly flat, so `minimize` must judge whether it ever turns
        self.weights[moving] += length * shift
        self.residual = self.residual + length * image
        return True

    def minimize(self) -> bool:
        """Minimise by an active-set method; False if it is unbounded or cycles."""
        entering: list[int] = []
        refused = np.zeros(self.count, dtype=bool)
        for _ in range(_PIVOTS * (self.count + len(self.limits))):
            poll()
            in_face = self.weights > 0
            in_face[entering] = True
            blocked = self._newton_step(np.flatnonzero(in_face))
            if self.is_unbounded:
                break
            refused[entering] = self.weights[entering] == 0  # rounding misled us
            entering = []
            if not blocked:
                if not self.cost_factor and self._meets_rows():
                    return True  # pivots would only chase the prices' rounding
                gains = np.where(in_face | refused, 0.0, self._gains())
                entering = [int(gains.argmax())]
                if gains[entering[0]] <= 0:
                    return True
        return False

    def _meets_rows(self) -> bool:
        terms = self.weights @ np.abs(self.images)
        return bool((np.abs(self.residual) <= _ROW_ROUNDING * terms).all())

    def _anchors(self) -> Indices:
        """Return each column's heaviest vertex of the same block; -1 for a ray."""
        used = np.flatnonzero(self.weights > 0)
        used = used[np.argsort(self.weights[used])]
        used = used[np.argsort(self.groups[used], kind="stable")]
        last = np.append(np.diff(self.groups[used]) != 0, True)
        heaviest = np.empty(self.n_blocks + 1, dtype=np.intp)
        heaviest[self.groups[used[last]]] = used[last]
        heaviest[RAY] = -1
        return heaviest[self.groups]

    def _edges(self, columns: Indices, anchors: Indices) -> tuple[Vector, ...]:
        """Return the images, sizes, slopes and slopes' noise of column - anchor."""
        own = self._table[columns]
        base = self._table[anchors] * (anchors >= 0)[:, None]
        images, sizes = own[:, 4:] - base[:, 4:], own[:, 3] + base[:, 3]
        prices = self.prices()
        slopes = self.cost_factor * (own[:, 1] - base[:, 1]) + images @ prices
        terms = self.cost_factor * (own[:, 2] + base[:, 2])
        terms += sizes * np.abs(prices).max(initial=0.0)
        return images, sizes, slopes, _FLAT * terms

    def _gains(self) -> Vector:
        """Return how steeply each column's edge descends, or 0 if it does not."""
        images, sizes, slopes, noise = self._edges(
            np.arange(self.count), self._anchors()
        )
        lengths = np.linalg.norm(images, axis=1) + _DEPENDENT * sizes + _TINY
        return np.where(slopes < -noise, -slopes / lengths, 0.0)

    def _newton_step(self, face: Indices) -> bool:
        """Minimise over the face, or stop where a weight reaches 0 and return True."""
        anchors = self._anchors()[face]
        free, anchors = face[face != anchors], anchors[face != anchors]
        if not len(free):
            return False
        images, sizes, slopes, noise = self._edges(free, anchors)
        sizes = np.where(sizes > 0, sizes, 1.0)
        along, is_flat = _direction(images / sizes[:, None], slopes / sizes)
        along /= sizes if is_flat else sizes * self.tau
        shift = np.zeros(self.count + 1)  # the last entry absorbs the anchors of rays
        shift[free] = along
        np.subtract.at(shift, anchors, along)
        shift = shift[:-1]
        if is_flat and shift.min() >= 0:
            self.is_unbounded = bool(along @ slopes < -_SURE * np.abs(along) @ noise)
            if self.is_unbounded:
                return False
            shift = -shift  # a flat line: shed weight instead
        falling = np.flatnonzero(shift < 0)
        rooms = self.weights[falling] / -shift[falling]
        blocked = is_flat or bool(rooms.min(initial=np.inf) <= 1)
        self.weights[:] += (rooms.min() if blocked else 1.0) * shift
        if blocked:
            self.weights[falling[rooms.argmin()]] = 0
        np.maximum(self.weights, 0, out=self.weights)
        self.refresh()
        return blocked


def _direction(images: Vector, slopes: Vector) -> tuple[Vector, bool]:
    """Return Newton's direction for tau = 1, or a flat one that does not ascend."""
    n_edges, n_rows = images.shape
    direction = np.zeros(n_edges)
    triangle, order, rank = np.zeros((0, n_edges)), np.arange(n_edges), 0
    if n_rows:
        triangle, order = qr(images.T, mode="r", pivoting=True, check_finite=False)
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT))
    leading, basic = triangle[:rank, :rank], order[:rank]
    if rank == n_edges:
        half = solve_triangular(leading, -slopes[basic], trans="T", check_finite=False)
        direction[basic] = solve_triangular(leading, half, check_finite=False)
        return direction, False
    direction[order[rank]] = -1
    if rank:
        direction[basic] = solve_triangular(leading, triangle[:rank, rank])
    direction[np.abs(direction) <= _DEPENDENT * np.abs(direction).max()] = 0
    return (-direction if direction @ slopes > 0 else direction), True
