from typing import Any

from ._space import Space
from ._types import Floats, Indices

class DensePoints(Space):
    def __init__(self, points: Any, rows: Indices, centre: Floats) -> None: ...

class SparsePoints(Space):
    def __init__(self, points: Any, rows: Indices) -> None: ...
