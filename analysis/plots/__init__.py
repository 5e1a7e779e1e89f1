"""Plots of a run, of several runs, and of a sweep."""
