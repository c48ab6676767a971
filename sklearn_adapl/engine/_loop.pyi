from collections.abc import Callable, Iterator

from ._problem import BlockProblem
from ._types import Outcome, State

class Loop:
    def __init__(
        self,
        problem: BlockProblem,
        *,
        adaptive: bool,
        delta0: float,
        nu: float,
        thresholds: Iterator[float] | None,
        scan: str,
        seed: int,
        max_sweeps: int,
        max_steps: int,
        certify_each_step: bool,
        on_survey: Callable[[State], object] | None,
        on_step: Callable[[State, int, float], object] | None,
    ) -> None: ...
    def run(self, heartbeat: Callable[[], None]) -> Outcome: ...
