from collections.abc import Callable

from .._inputs import Vector
from ._block_solver import RunVectors
from ._models import TermModel

class PythonModel(TermModel):
    def __init__(
        self,
        point: RunVectors,
        value_of: Callable[[Vector], float],
        gradient_of: Callable[[Vector, int], Vector],
        has_block_gradient: bool,
    ) -> None: ...
