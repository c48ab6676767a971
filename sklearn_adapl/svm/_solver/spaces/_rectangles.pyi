from typing import Any

from numpy.typing import NDArray

from ...._common.arrays import Floats
from ._kernels import Kernel

class Rectangles:
    def __init__(self, kernel: Kernel, table: Any) -> None: ...
    def set_columns(self, first: int, count: int) -> None: ...
    def fill(self, top: int, out: Floats) -> None: ...

def dense_in_place(kernel: Kernel, left: Floats, right: NDArray[Any]) -> Floats: ...
def sparse_in_place(
    kernel: Kernel,
    left_data: Floats,
    left_indices: NDArray[Any],
    left_indptr: NDArray[Any],
    data: NDArray[Any],
    indices: NDArray[Any],
    indptr: NDArray[Any],
) -> Floats: ...
