"""Support vector machines whose samples are sets of points."""

from ._display import SetBoundaryDisplay
from ._long_tables import make_sets
from ._multiple_instance import MultipleInstanceSVC
from ._set_svc import SetSVC
from ._transformer import PointwiseTransformer

__all__ = [
    "MultipleInstanceSVC",
    "PointwiseTransformer",
    "SetBoundaryDisplay",
    "SetSVC",
    "make_sets",
]
