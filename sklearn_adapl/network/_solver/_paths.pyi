import numpy as np
from numpy.typing import NDArray

from .._columns import Floats

class Paths:
    def __init__(self, n_pairs: int, n_links: int) -> None: ...
    def load(
        self,
        pairs: NDArray[np.int64],
        flows: Floats,
        starts: NDArray[np.int64],
        stops: NDArray[np.int64],
        links: NDArray[np.intc],
    ) -> None: ...
    def export(
        self,
        tails: NDArray[np.intc],
        heads: NDArray[np.intc],
        origins: NDArray[np.intc],
        n_nodes: int,
    ) -> tuple[NDArray[np.int64], Floats, NDArray[np.int64], NDArray[np.intc]]: ...
