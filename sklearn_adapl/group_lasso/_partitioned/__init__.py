"""Fits on Dask's partitions; docs/internals/partitions.md explains them."""
