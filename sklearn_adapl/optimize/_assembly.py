"""From a user's term, blocks and start to the checked state of one run."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._common.parameters import check_integer
from ._blocks import ConvexHull, is_compiled
from ._inputs import Vector, as_answer, as_number, as_vector
from ._interior._domain import enter_domain
from ._interior._standard_form import Shape, shape_of
from ._solver._atoms import PythonSolver
from ._solver._block_solver import BlockSolver, RunVectors
from ._terms import Offsets, Smooth, Term

_FLAT = 1e-30  # of the largest curvature; less is the square of a rounding error


def check_blocks(f: Any, blocks: Any) -> tuple[list[Any], Offsets]:
    """Return the blocks and where each starts, followed by the number of variables."""
    if not isinstance(f, Term):
        raise TypeError(
            f"f must be a Quadratic, LeastSquares or Smooth, got {f!r}. Wrap a Python "
            "function as Smooth(fun, grad)."
        )
    if hasattr(blocks, "oracle") or not isinstance(blocks, Iterable):
        raise TypeError(f"blocks must be a list of blocks, got {blocks!r}.")
    blocks = list(blocks)
    if not blocks:
        raise ValueError("blocks is empty.")
    sizes = [0]
    for i, block in enumerate(blocks):
        size = getattr(block, "size", None)
        if size is None or not callable(getattr(block, "oracle", None)):
            raise TypeError(
                f"blocks[{i}] must have an attribute size and a method "
                f"oracle(gradient), got {block!r}."
            )
        if type(size) is not int or size < 1:
            size = check_integer(f"blocks[{i}].size", size, at_least=1)
        sizes.append(size)
    offsets = np.cumsum(sizes, dtype=np.intp)
    if f._size not in (None, offsets[-1]):
        raise ValueError(
            f"The sizes of the blocks add up to {offsets[-1]}, but f has {f._size} "
            "variables."
        )
    return blocks, offsets


def place_blocks(
    f: Term, blocks: list[Any], offsets: Offsets, x0: Any, keeps_atoms: bool
) -> tuple[Term, RunVectors, list[BlockSolver]]:
    """Return the term to use, a feasible point, and the solvers bound to it."""
    size = int(offsets[-1])
    point = RunVectors(size, _metric(f._diagonal()))
    x = np.asarray(point.x)
    if x0 is not None:
        x0 = as_vector(x0, "x0")
        if len(x0) != size:
            raise ValueError(
                f"The sizes of the blocks add up to {size}, but x0 has {len(x0)} "
                "entries."
            )
        x[:] = x0
    solvers = []
    for i, (block, start) in enumerate(zip(blocks, offsets.tolist(), strict=False)):
        compiled = is_compiled(type(block))
        if compiled:
            solver = block._solver(keeps_atoms)
        else:
            solver = PythonSolver(*_checked_methods(block, i), keeps_atoms)
        solver.bind(point, start, block.size)
        inside = True
        if x0 is None:
            solver.center()
        elif isinstance(block, ConvexHull) or (
            not compiled and hasattr(block, "contains")
        ):
            inside = block.contains(x0[start : start + block.size].copy())
        if not (inside and solver.accept_start()):
            raise ValueError(
                f"x0 is infeasible: x0[{start}:{start + block.size}] lies outside "
                f"blocks[{i}], {block!r}."
            )
        solvers.append(solver)
    if isinstance(f, Smooth) and f._evaluate(x) is None:
        f, x[:] = enter_domain(f, shapes_of(blocks), x)
    for solver in solvers:
        solver.restart()
    return f, point, solvers


def shapes_of(blocks: list[Any]) -> list[Shape]:
    """Describe the blocks for interior steps."""
    return [
        shape_of(block, *_checked_methods(block, i)[:2])
        for i, block in enumerate(blocks)
    ]


def _metric(diagonal: Vector | None) -> Vector | None:
    if diagonal is None or not 0 < diagonal.max() < np.inf:
        return None
    curved = diagonal > _FLAT * diagonal.max()
    return np.where(curved, diagonal, diagonal[curved].min())


def _checked_methods(
    block: Any, i: int
) -> tuple[Callable[[Vector], Vector], Callable[[Vector], float] | None, str]:
    """Return the block's oracle, its value if it has one, and its name."""
    size = int(block.size)
    name = f"blocks[{i}] ({type(block).__name__})"

    def oracle_of(gradient: Vector) -> Vector:
        answer = as_answer(block.oracle(gradient), f"The oracle of {name}", size)
        if not np.isfinite(answer).all():
            raise ValueError(
                f"The oracle of {name} returned NaN or infinity. Its set must be "
                "bounded, or its value must grow faster than linearly."
            )
        return answer

    def value_of(x: Vector) -> float:
        value = as_number(block.value(x), f"The value method of {name}")
        if not math.isfinite(value):
            raise ValueError(
                f"The value method of {name} returned {value}; it must be finite at x0 "
                "and on the whole set."
            )
        return value

    has_value = callable(getattr(block, "value", None))
    return oracle_of, value_of if has_value else None, name
