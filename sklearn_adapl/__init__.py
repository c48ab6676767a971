"""scikit-learn estimators on the adaptive partial linearization method."""

__version__ = "0.1.0"
