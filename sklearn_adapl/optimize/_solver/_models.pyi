from typing import Any

from .._inputs import Vector
from ._block_solver import RunVectors

class TermModel: ...

class QuadraticFormModel(TermModel):
    def __init__(self, point: RunVectors, matrix: Any, linear: Vector) -> None: ...

class SumOfSquaresModel(TermModel):
    def __init__(self, point: RunVectors, transposed: Any, target: Vector) -> None: ...
