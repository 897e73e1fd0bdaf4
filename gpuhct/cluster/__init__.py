"""Dask, checkpoints and manifests."""
