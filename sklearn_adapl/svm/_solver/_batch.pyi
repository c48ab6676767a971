from typing import Any

from ..._common.arrays import Floats, Indices
from ...engine._types import Outcome, State
from ._subproblems import Settings, Weights

class Batch:
    def __init__(
        self,
        points: Any,
        rows: Indices,
        pointers: Indices,
        codes: Indices,
        bounds: Floats,
        subproblems: Indices,
        start: Weights | None,
        settings: Settings,
    ) -> None: ...
    def solve(self) -> None: ...
    def state(self) -> State: ...
    def outcome(self) -> Outcome: ...
    def results(self) -> tuple[Any, ...]: ...
