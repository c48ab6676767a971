from typing import Any

from ...engine._problem import BlockProblem
from ._types import Floats, Indices

class Space:
    owner: BlockProblem
    model: Any
    along_centre: Any
    read_cost: float
    add_cost: float
    batch_size: int
    @property
    def in_memory(self) -> bool: ...
    def evaluate(self, vector: Floats, entries: Indices) -> Floats: ...
    def accumulate(self, vector: Floats, entries: Indices, amounts: Floats) -> None: ...
    def write(self, vectors: Floats, entries: Indices) -> None: ...
