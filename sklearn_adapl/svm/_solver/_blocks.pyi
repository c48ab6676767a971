from ...engine._problem import BlockProblem
from ._dual import Dual
from ._space import Space

class SetBlocks(BlockProblem):
    intercept: float
    imbalance: float
    penalty: float
    centre_norm: float
    margin: float
    band: float
    band_factor: float
    stage_share: float
    rounding: float
    work: float
    review_at: float
    watched_gap: float
    due_gap: float
    due_ratio: float
    jointly: bool
    wants_survey: bool
    def __init__(self, space: Space, dual: Dual) -> None: ...
    def check_in(self) -> None: ...
