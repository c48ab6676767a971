import numpy as np
from numpy.typing import NDArray

class Trees:
    def __init__(
        self,
        tails: NDArray[np.intc],
        heads: NDArray[np.intc],
        n_nodes: int,
        n_origins: int,
    ) -> None: ...
