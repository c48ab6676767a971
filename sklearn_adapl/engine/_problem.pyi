from ._types import PythonBlocks, State

class BlockProblem:
    @property
    def n_blocks(self) -> int: ...

class PythonProblem(BlockProblem):
    def __init__(self, blocks: PythonBlocks) -> None: ...

def snapshot(problem: BlockProblem) -> State: ...
