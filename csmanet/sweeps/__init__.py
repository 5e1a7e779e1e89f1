"""Sweeps: a grid of scenarios times seeds, on local cores or a Dask cluster."""
