from typing import Any

from ._inputs import Vector
from ._kernel import Point

class Model: ...

class QuadraticModel(Model):
    def __init__(self, point: Point, matrix: Any, linear: Vector) -> None: ...

class LeastSquaresModel(Model):
    def __init__(self, point: Point, transposed: Any, target: Vector) -> None: ...
