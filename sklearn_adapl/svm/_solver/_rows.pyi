from ._space import Space
from ._types import Floats, Indices

class KernelRows(Space):
    table: Floats
    slot_of: Indices
    column_of: Indices

def copy_table(
    table: Floats, slots: Indices, columns: Indices, out: Floats, out_rows: Indices
) -> None: ...
def products_to_rbf(
    values: Floats, row_norms: Floats, column_norms: Floats, gamma: float
) -> None: ...
