"""A start at which a user's function and its gradient are finite."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._inputs import Vector, as_answer, as_number
from .._terms import Smooth
from ._standard_form import Shape

_INWARD_SHARES = (0.5, 1.0, 0.1, 1e-2, 1e-4)  # of the way; the domain may end early
_STEEP = 1e15  # stands for an infinite slope, which outweighs any h_i


def enter_domain(f: Smooth, shapes: list[Shape], x: Vector) -> tuple[Smooth, Vector]:
    """Return a start between x and an inner point, and the term to use from there."""
    edges = np.cumsum([0, *(shape.size for shape in shapes)])
    parts = [slice(start, stop) for start, stop in pairwise(edges)]
    for inner in _inner_points(shapes, parts):
        term = _without_pinned_slopes(f, shapes, parts, inner)
        for share in _INWARD_SHARES:
            if term._evaluate(start := (1 - share) * x + share * inner) is not None:
                return term, start
    value = as_number(f.fun(x.copy()), "fun")
    fault = "grad returned NaN or infinity"
    raise ValueError(
        f"{fault if math.isfinite(value) else f'fun returned {value}'} at the start, "
        "and no usable start was found inside the blocks. Give an x0 at which fun and "
        "grad are finite."
    )


def _inner_points(shapes: list[Shape], parts: list[slice]) -> Iterator[Vector]:
    """Yield the centre, a positive point for logs, and a diagonal for determinants."""
    yield np.concatenate([shape.inner_point() for shape in shapes])
    positive = np.concatenate([shape.inner_point(positive=True) for shape in shapes])
    yield positive
    if (order := math.isqrt(len(positive))) ** 2 == len(positive):
        diagonal = positive * np.eye(order).ravel()
        if all(
            hasattr(shape.block, "contains") and shape.block.contains(diagonal[part])
            for shape, part in zip(shapes, parts, strict=True)
        ):
            yield diagonal


def _without_pinned_slopes(
    f: Smooth, shapes: list[Shape], parts: list[slice], inner: Vector
) -> Smooth:
    """Ignore infinite slopes in variables that cannot move, such as an empty bin's."""
    if not f._is_finite(inner):
        return f
    steep = ~np.isfinite(as_answer(f.grad(inner.copy()), "grad", len(inner)))
    probe = _STEEP * steep * np.random.default_rng(0).uniform(1, 2, len(inner))
    for shape, part in zip(shapes, parts, strict=True):
        for sign in (-1, 1) if steep[part].any() else ():
            answer = np.asarray(shape.block.oracle(sign * probe[part]))
            if (answer != inner[part])[steep[part]].any():
                return f

    def grad(x: Vector) -> Vector:
        return np.where(steep, 0.0, as_answer(f.grad(x), "grad", len(x)))

    return Smooth(f.fun, grad) if steep.any() else f
