from collections.abc import Callable

from .._inputs import Vector
from ._block_solver import BlockSolver

class HullSolver(BlockSolver):
    def __init__(self, points: Vector, keeps_atoms: bool) -> None: ...

class PythonSolver(BlockSolver):
    def __init__(
        self,
        oracle_of: Callable[[Vector], Vector],
        value_of: Callable[[Vector], float] | None,
        name: str,
        keeps_atoms: bool,
    ) -> None: ...
