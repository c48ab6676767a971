from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..designs._design import Design

# Array attributes are typed memoryviews, which np.asarray wraps without a copy.
_Floats = NDArray[np.float64]
_Mask = NDArray[np.bool_]

class Loss:
    name: str
    parameters: dict[str, Callable[[Any], Any]]
    multi_output: bool
    positive_only: bool
    score_name: str
    scorer: str | None
    scores_by_r2: bool
    n_outputs: int
    is_quadratic: bool
    couples_outputs: bool
    can_separate: bool
    weights: _Floats
    residual: _Floats
    intercept: _Floats
    value: float
    def __init__(
        self, y: _Floats, weights: _Floats, fit_intercept: bool, **options: Any
    ) -> None: ...
    @classmethod
    def check_target(cls, y: _Floats, weights: _Floats, **options: Any) -> None: ...
    @classmethod
    def tolerance(
        cls, tol: float, y: _Floats, weights: _Floats, **options: Any
    ) -> float: ...
    @classmethod
    def outputs_to_fit(cls, seen: _Mask, seen_in_all: _Mask) -> _Mask | None: ...
    @classmethod
    def link(cls, mean: _Floats, **options: Any) -> _Floats: ...
    @classmethod
    def constant_model(
        cls, y: _Floats, weights: _Floats, **options: Any
    ) -> _Floats: ...
    @classmethod
    def without_idle_columns(cls, X: Any, y: _Floats, weights: _Floats) -> Any: ...
    @classmethod
    def inverse_link(cls, predictor: _Floats, **options: Any) -> _Floats: ...
    @classmethod
    def deviance(cls, y: _Floats, predictor: _Floats, **options: Any) -> _Floats: ...
    @classmethod
    def split_offset(cls, y: Any) -> tuple[Any, Any]: ...
    def set_offset(self, offset: _Floats) -> None: ...
    def evaluate_at(self, predictor: _Floats) -> None: ...
    def reported(self, intercepts: _Floats) -> _Floats: ...
    def fenchel_young_gap(
        self, dual: _Floats, scale: float, move: _Floats | None = None
    ) -> float: ...
    def clip_to_domain(self, dual: _Floats) -> bool: ...
    def hessian_product(self, dual: _Floats, rows: _Floats) -> _Floats: ...
    def hessian(
        self, design: Design, columns: NDArray[np.intp], dual: _Floats
    ) -> _Floats: ...
    def separates(
        self, design: Design, columns: NDArray[np.intp], gap: float
    ) -> bool | None: ...
    def dual_without(self, separated: _Mask) -> _Floats | None: ...
