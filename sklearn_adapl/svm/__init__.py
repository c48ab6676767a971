"""Support vector machines whose samples are sets of points, and their display.

Other packages import from here alone. The names outside ``__all__`` are for them, and
are not public.
"""

from ._display import SetBoundaryDisplay
from ._kernels import choose_kernel as choose_kernel
from ._long_tables import make_sets
from ._multiple_instance import MultipleInstanceSVC
from ._predict._aggregation import highest_entries as highest_entries
from ._predict._classes import SetClassifierMixin as SetClassifierMixin
from ._predict._expansions import kernel_sums as kernel_sums
from ._predict._expansions import kernel_values as kernel_values
from ._predict._numbers import SetRegressorMixin as SetRegressorMixin
from ._predict._rough import rough_scores as rough_scores
from ._predict._rough import rough_values as rough_values
from ._predict._score_loops import count_votes as count_votes
from ._reductions._repeats import first_equal as first_equal
from ._set_svc import SetSVC
from ._set_svr import SetSVR
from ._solver import Kernel as Kernel
from ._transformer import PointwiseTransformer
from ._witnesses._passes import MOST_SOFT_SETS as MOST_SOFT_SETS
from ._witnesses._passes import best_points as best_points
from ._witnesses._passes import witness_pool as witness_pool
from ._witnesses._soft import NARROW_GAMMA as NARROW_GAMMA
from ._witnesses._soft import WIDE_GAMMA as WIDE_GAMMA
from ._witnesses._soft import Consensus as Consensus
from ._witnesses._soft import SoftModels as SoftModels
from ._witnesses._soft import fit_soft as fit_soft
from ._witnesses._soft import shortlist_size as shortlist_size

__all__ = [
    "MultipleInstanceSVC",
    "PointwiseTransformer",
    "SetBoundaryDisplay",
    "SetSVC",
    "SetSVR",
    "make_sets",
]
