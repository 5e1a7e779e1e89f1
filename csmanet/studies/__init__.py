"""The studies of `csmanet reproduce` that need an engine or the simulator."""
