from typing import Any

from numpy.typing import NDArray

from ..._common.arrays import Floats, Indices

def first_equal_dense(table: NDArray[Any], labels: Indices) -> Indices: ...
def first_equal_sparse(
    data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], labels: Indices
) -> Indices: ...
def earlier_in_group(values: Floats, leaders: Indices) -> Floats: ...
