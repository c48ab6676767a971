from .._assignment import Assignment
from ._pairs import PairProblem

class PlainPairs(PairProblem):
    def __init__(self, data: Assignment, tol: float, exact: bool) -> None: ...
