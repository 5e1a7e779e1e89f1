"""Compiling the nodes' and the medium's own arithmetic with Numba."""
