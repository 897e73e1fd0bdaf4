"""Streaming, checkpoints, Dask and batch jobs."""
