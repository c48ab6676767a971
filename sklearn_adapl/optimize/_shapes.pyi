from ._inputs import Vector
from ._kernel import Kernel

class SumKernel(Kernel):
    def __init__(self, total: float, cap: float, exactly: bool) -> None: ...

class L1BallKernel(Kernel):
    def __init__(self, radius: float) -> None: ...

class SeparableKernel(Kernel):
    def __init__(self, low: Vector, high: Vector, l1: float, l2: float) -> None: ...

class L2BallKernel(Kernel):
    def __init__(self, radius: float, weight: float) -> None: ...
