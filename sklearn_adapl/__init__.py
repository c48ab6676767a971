"""scikit-learn estimators on the adaptive partial linearization method."""

from importlib.util import find_spec as _find_spec

if _find_spec(f"{__name__}.engine._loop") is None:
    raise ImportError(
        f"sklearn_adapl in {__path__[0]} is not compiled. If that is a checkout, run "
        "`pip install -e .` there, or start Python in another folder to use an "
        "installed copy."
    )

from ._convergence_display import ConvergenceDisplay
from .group_lasso import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCox,
    GroupLassoPLCoxCV,
    GroupLassoPLCV,
    GroupNormsDisplay,
    GroupPathDisplay,
    group_lasso_alpha_max,
    group_lasso_path,
    groups_from_names,
)
from .sets import SetEmbedding, SetSVCCV, SetSVRCV
from .svm import (
    MultipleInstanceSVC,
    PointwiseTransformer,
    SetBoundaryDisplay,
    SetSVC,
    SetSVR,
    make_sets,
)

__version__ = "0.3.0"

__all__ = [
    "ConvergenceDisplay",
    "GroupLassoPL",
    "GroupLassoPLCV",
    "GroupLassoPLClassifier",
    "GroupLassoPLClassifierCV",
    "GroupLassoPLCox",
    "GroupLassoPLCoxCV",
    "GroupNormsDisplay",
    "GroupPathDisplay",
    "MultipleInstanceSVC",
    "PointwiseTransformer",
    "SetBoundaryDisplay",
    "SetEmbedding",
    "SetSVC",
    "SetSVCCV",
    "SetSVR",
    "SetSVRCV",
    "group_lasso_alpha_max",
    "group_lasso_path",
    "groups_from_names",
    "make_sets",
]
