"""The theory of a whole scenario, before any run."""
