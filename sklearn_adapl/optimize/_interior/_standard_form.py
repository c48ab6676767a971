"""Each kind of block as equalities and bounds, for interior-point steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...engine._interrupt import poll
from .._blocks import (
    Box,
    ConvexHull,
    ElasticNet,
    L1Ball,
    L1Norm,
    L2Ball,
    L2Norm,
    _Sum,
    is_compiled,
)
from .._inputs import Vector
from .._polyhedron import Polytope

_MOST_PROBES = 2000  # oracle calls spent on finding the inside; seconds at most
_TIE_BREAK = 1e-3  # noise on a probe, so that ties do not all go to one vertex
_CENTRE_SHARE = 0.1  # keeps a positive point strictly inside, and likely positive
_SPARE_ATOMS = 30  # beyond twice the dimension, as in the atom solvers


@dataclass
class Form:
    """``rows @ u`` is constant and ``lower <= u <= upper``, for u = (x, auxiliary).

    h_i is ``cost @ u + l2 / 2 |x|^2 + norm_weight |x|``. In a ball the one auxiliary
    variable is the slack ``(radius^2 - |x|^2) / 2``, which no fixed row describes.
    """

    u: Vector
    lower: Any = -np.inf
    upper: Any = np.inf
    rows: Any = None
    cost: Any = 0.0
    l2: float = 0.0
    norm_weight: float = 0.0
    is_ball: bool = False
    extent: Any = 0.0  # how large the variables may get, if u does not show it


class Shape:
    """What interior steps need of a block. This one has bounds, and perhaps norms."""

    def __init__(self, block: Any) -> None:
        self.block, self.size = block, int(block.size)

    def inner_point(self, positive: bool = False) -> Vector:
        """Return a point of the relative interior, or of its positive part."""
        lower, upper = self._bounds()
        if positive:
            lower = np.where(upper > 0, np.maximum(lower, 0), lower)
        if isinstance(self.block, ElasticNet):
            return np.full(self.size, float(positive))
        return 0.5 * lower + 0.5 * upper

    def form(self, x: Vector, share: float) -> Form:
        """Return the form at the point that lies this share of the way inwards."""
        inner = self.inner_point(positive=True)
        inner = inner + _CENTRE_SHARE * (self.inner_point() - inner)
        if isinstance(self.block, ElasticNet):  # all of space has no size of its own
            inner *= np.abs(x).mean() or self.block.l1 / self.block.l2 or 1.0
        return self._form_at(x + share * (inner - x))

    def _bounds(self) -> tuple[Vector, Vector]:
        lower = np.full(self.size, getattr(self.block, "lower", -np.inf))
        return lower, np.full(self.size, getattr(self.block, "upper", np.inf))

    def _form_at(self, x: Vector) -> Form:
        block, (lower, upper) = self.block, self._bounds()
        l1 = block.weight if isinstance(block, L1Norm) else getattr(block, "l1", 0.0)
        l2 = getattr(block, "l2", 0.0)
        if not l1 or (lower >= 0).all():
            return Form(x, lower, upper, cost=l1, l2=l2)
        u, rows = _split(x, np.abs(x).mean() or np.max(upper - lower))
        zeros = np.zeros(2 * self.size)
        bounds = np.append(lower, zeros), np.append(upper, zeros + np.inf)
        return Form(u, *bounds, rows, np.append(0 * x, zeros + l1), l2)


def _split(x: Vector, margin: Vector | float) -> tuple[Vector, Any]:
    """Return (x, p, q) for positive p and q, and the rows x - p + q."""
    identity = sparse.eye_array(len(x))
    u = np.concatenate([x, np.maximum(x, 0) + margin, np.maximum(-x, 0) + margin])
    return u, sparse.hstack([identity, -identity, identity])


class SumShape(Shape):
    def inner_point(self, positive: bool = False) -> Vector:
        block = self.block
        if block._exactly:
            return np.full(self.size, block.total / self.size)
        cap = block.upper or np.inf
        return np.full(self.size, min(block.total / (self.size + 1), 0.5 * cap))

    def _form_at(self, x: Vector) -> Form:
        upper = np.full(self.size, self.block.upper or np.inf)
        if not self.block._exactly:
            x = np.append(x, self.block.total - x.sum())
            upper = np.append(upper, np.inf)
        return Form(x, 0.0, upper, np.ones((1, len(x))))


class BallShape(Shape):
    def inner_point(self, positive: bool = False) -> Vector:
        return np.full(self.size, positive * 0.5 * self.block.radius / self.size)

    def _form_at(self, x: Vector) -> Form:
        radius, no_bound = self.block.radius, np.full(self.size, -np.inf)
        if not isinstance(self.block, L1Ball):
            u, lower = np.append(x, 0.5 * (radius**2 - x @ x)), np.append(no_bound, 0.0)
            weight = getattr(self.block, "weight", 0.0)
            return Form(u, lower, norm_weight=weight, is_ball=True)
        slack = 0.5 * (radius - np.abs(x).sum())
        u, rows = _split(x, 0.5 * slack / self.size)
        lower = np.append(no_bound, np.zeros(2 * self.size + 1))
        total = sparse.coo_array(np.isfinite(lower)[None, :-1], dtype=float)
        rows = sparse.block_array([[rows, None], [total, sparse.eye_array(1)]])
        return Form(np.append(u, slack), lower, rows=rows)


class PolytopeShape(Shape):
    def inner_point(self, positive: bool = False) -> Vector:
        if positive and (self._inner_point <= 0).any():
            point = self.block._set.within(0.0, np.inf).inner_point()
            return self._inner_point if point is None else point
        return self._inner_point

    @cached_property
    def _inner_point(self) -> Vector:
        return self.block._set.inner_point()

    def _form_at(self, x: Vector) -> Form:
        region = self.block._set
        binding = np.flatnonzero(np.isfinite(region.high))
        loose = np.flatnonzero(np.isinf(region.low[binding]))
        slacks = region.slacks(x)[1][binding[loose]]
        slack_columns = sparse.eye_array(len(binding), format="csc")[:, loose]
        return Form(
            np.append(x, slacks),
            np.append(region.lower, np.zeros(len(loose))),
            np.append(region.upper, np.full(len(loose), np.inf)),
            sparse.hstack([region.matrix[binding], slack_columns]),
        )


@dataclass
class AtomShape(Shape):
    """The hull of a block's atoms. The auxiliary variables are their weights."""

    block: Any
    oracle: Callable[[Vector], Vector]
    value: Callable[[Vector], float]
    atoms: Vector = field(init=False)
    heights: Vector = field(init=False)  # h_i of the atoms, or a bound on it

    def __post_init__(self) -> None:
        self.size = int(self.block.size)

    @cached_property
    def _far_points(self) -> Vector:
        """Return the hull's points, or the answers along each axis, either way."""
        if isinstance(self.block, ConvexHull) and is_compiled(type(self.block)):
            return self.block.points
        rng = np.random.default_rng(0)
        answers = [np.array(self.oracle(-np.ones(self.size)))]  # likely to be positive
        for probe in range(min(2 * self.size, _MOST_PROBES)):
            poll()
            gradient = _TIE_BREAK * rng.normal(size=self.size)
            gradient[probe // 2 :: _MOST_PROBES // 2] += 1 if probe % 2 else -1
            answers.append(np.array(self.oracle(gradient)))
        return np.unique(answers, axis=0)

    def inner_point(self, positive: bool = False) -> Vector:
        points = self._far_points
        if positive and points.min() < 0:
            weights = Polytope(-points.T, np.zeros(self.size), bounds=(0, 1))._set
            if (inner := weights.inner_point()) is not None and inner.any():
                return inner @ points / inner.sum()
        return points.mean(axis=0)

    def form(self, x: Vector, share: float) -> Form:
        self.atoms = np.vstack([x, self._far_points])
        self.heights = np.array([self.value(atom.copy()) for atom in self.atoms])
        others = np.full(len(self._far_points), share / len(self._far_points))
        return self._form_of(np.append(1 - share, others))

    def with_answer(self, u: Vector, answer: Vector, share: float) -> Form | None:
        """Return the form with this share of a new atom; None if it is not new."""
        if (self.atoms == answer).all(axis=1).any():
            return None
        weights = u[self.size :].copy()
        if len(weights) > 2 * self.size + _SPARE_ATOMS + len(self._far_points):
            pair = np.argsort(weights)[:2]  # their mean takes their place
            mix = weights[pair] / weights[pair].sum()
            self.atoms[pair[0]] = mix @ self.atoms[pair]
            self.heights[pair[0]] = mix @ self.heights[pair]
            weights[pair[0]] += weights[pair[1]]
            weights, self.atoms, self.heights = (
                np.delete(part, pair[1], axis=0)
                for part in (weights, self.atoms, self.heights)
            )
        self.atoms = np.vstack([self.atoms, answer])
        self.heights = np.append(self.heights, self.value(answer.copy()))
        return self._form_of(np.append((1 - share) * weights, share))

    def _form_of(self, weights: Vector) -> Form:
        mixing = sparse.coo_array(np.vstack([self.atoms.T, np.ones(len(weights))]))
        zeros = np.zeros(self.size)
        pinned = (self.atoms == self.atoms[0]).all(axis=0)
        return Form(
            np.append(np.where(pinned, self.atoms[0], weights @ self.atoms), weights),
            np.append(np.where(pinned, self.atoms[0], -np.inf), 0 * weights),
            rows=sparse.hstack([-sparse.eye_array(self.size + 1, self.size), mixing]),
            cost=np.append(zeros, self.heights),
            extent=np.append(zeros, np.ones(len(weights))),
        )


def shape_of(
    block: Any,
    oracle: Callable[[Vector], Vector],
    value: Callable[[Vector], float] | None,
) -> Shape:
    """Describe a block; ``oracle`` and ``value`` are its checked methods."""
    if isinstance(block, Polytope) and type(block).oracle is Polytope.oracle:
        if not hasattr(block, "value"):
            return PolytopeShape(block)
    elif is_compiled(type(block)):
        if isinstance(block, Box | L1Norm | ElasticNet):
            return Shape(block)
        if isinstance(block, L1Ball | L2Ball | L2Norm):
            return BallShape(block)
        if isinstance(block, _Sum):
            return SumShape(block)
    return AtomShape(block, oracle, value or (lambda x: 0.0))
