"""Sets as vectors, and the choice among set models."""

from ._cv import SetSVCCV
from ._embedding import SetEmbedding
from ._regression import SetSVRCV

__all__ = ["SetEmbedding", "SetSVCCV", "SetSVRCV"]
