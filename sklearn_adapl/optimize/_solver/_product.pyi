from collections.abc import Callable

from ...engine._problem import BlockProblem
from .._inputs import Vector
from .._interior._central_path import CentralPath
from ._block_solver import BlockSolver
from ._models import TermModel

class ProductProblem(BlockProblem):
    last_length: float
    rose: bool
    accelerated: bool
    n_block_gradients: int
    line_search_failed: bool
    def __init__(
        self,
        model: TermModel,
        solvers: list[BlockSolver],
        *,
        together: bool,
        step: str,
        direction: str,
        beta: float,
        theta: float,
        lipschitz: Vector,
        tol: float,
        rtol: float,
        make_path: Callable[[], CentralPath] | None,
    ) -> None: ...
    def certify_afresh(self) -> tuple[float, float, float]: ...
    def objective(self) -> float: ...
