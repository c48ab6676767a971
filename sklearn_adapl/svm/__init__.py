"""Support vector machines whose samples are sets of points, and their display.

Other packages import from here alone. The names outside ``__all__`` are for them, and
are not public.
"""

from ._display import SetBoundaryDisplay
from ._kernels import choose_kernel as choose_kernel
from ._kernels import moments as moments
from ._kernels import scale_gamma as scale_gamma
from ._long_tables import make_sets
from ._multiple_instance import MultipleInstanceSVC
from ._predict._classes import SetClassifierMixin as SetClassifierMixin
from ._predict._expansions import kernel_sums as kernel_sums
from ._predict._expansions import kernel_values as kernel_values
from ._predict._numbers import SetRegressorMixin as SetRegressorMixin
from ._predict._score_loops import count_votes as count_votes
from ._reductions._repeats import first_equal as first_equal
from ._set_svc import SetSVC
from ._set_svr import SetSVR
from ._solver import Kernel as Kernel
from ._transformer import PointwiseTransformer

__all__ = [
    "MultipleInstanceSVC",
    "PointwiseTransformer",
    "SetBoundaryDisplay",
    "SetSVC",
    "SetSVR",
    "make_sets",
]
