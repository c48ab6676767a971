from .._inputs import Vector
from ._block_solver import BlockSolver

class SumSolver(BlockSolver):
    def __init__(self, total: float, cap: float, exactly: bool) -> None: ...

class L1BallSolver(BlockSolver):
    def __init__(self, radius: float) -> None: ...

class SeparableSolver(BlockSolver):
    def __init__(self, low: Vector, high: Vector, l1: float, l2: float) -> None: ...

class L2BallSolver(BlockSolver):
    def __init__(self, radius: float, weight: float) -> None: ...
