"""The linear set SVM on Dask's partitions; see docs/internals/partitions.md."""
