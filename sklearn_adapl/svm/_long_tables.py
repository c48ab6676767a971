"""Pipelines saved by versions 0.1 and 0.2 look for `make_sets` under this name."""

from .._set_data._long_tables import make_sets

__all__ = ["make_sets"]
