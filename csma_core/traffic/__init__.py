"""Arrivals from a file: a packet capture, a CSV file, or a run folder's copy of either."""

from csma_core.traffic.reading import read_arrivals
from csma_core.traffic.table import ArrivalTable, load_arrivals, save_arrivals

__all__ = ["ArrivalTable", "load_arrivals", "read_arrivals", "save_arrivals"]
