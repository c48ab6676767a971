from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._groups import Groups
from ._penalty import Penalty
from .designs._design import Design
from .losses._loss import Loss

class LatentPoint:
    design: Design
    loss: Loss
    penalty: Penalty
    slot_of: NDArray[np.intp]
    coef: NDArray[np.float64]
    correlation: NDArray[np.float64]
    def __init__(
        self, design: Design, loss: Loss, groups: Groups, penalty: Penalty
    ) -> None: ...
    def conjugate(self, correlation: NDArray[np.float64], scale: float) -> float: ...
    def write(self, step: int, *arrays: NDArray[Any]) -> None: ...
    def set_latent(self, latent: NDArray[np.float64]) -> None: ...
