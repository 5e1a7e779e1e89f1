"""Measurement against theory: the checks, and the verdict that they add up to."""
