import numpy as np
from numpy.typing import NDArray

from ._loss import Loss
from ._risk_sets import RiskSets

_Floats = NDArray[np.float64]

class CoxLoss(Loss):
    saturated: float
    risk_sets: RiskSets
    def total_at(self, predictor: _Floats) -> float: ...
    def log_hazards(self, predictor: _Floats) -> _Floats: ...
