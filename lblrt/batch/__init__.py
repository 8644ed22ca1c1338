"""One task over many items: in chunks, on local cores or a Dask cluster, into one result that survives a kill."""

from lblrt.batch.runner import BatchOptions, run_batch

__all__ = ["BatchOptions", "run_batch"]
