from collections.abc import Callable

from ._inputs import Vector
from ._kernel import Kernel

class HullKernel(Kernel):
    def __init__(self, points: Vector, keeps_atoms: bool) -> None: ...

class PythonKernel(Kernel):
    def __init__(
        self,
        oracle_of: Callable[[Vector], Vector],
        value_of: Callable[[Vector], float] | None,
        name: str,
        keeps_atoms: bool,
    ) -> None: ...
