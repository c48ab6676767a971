from ._model import Model
from ._pairs import PairProblem
from ._paths import Paths

class PlainPairs(PairProblem):
    def __init__(self, model: Model, paths: Paths, tol: float, exact: bool) -> None: ...
