from ._dual import Dual
from ._types import Floats

def measure(
    dual: Dual, scores: Floats, fit_intercept: bool
) -> tuple[float, float, float, float]: ...
