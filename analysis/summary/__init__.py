"""summary.json: the measurements, the theory and the verdict of a run."""
