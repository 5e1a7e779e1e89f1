"""Figures measured from a run folder."""
