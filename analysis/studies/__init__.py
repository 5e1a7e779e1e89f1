"""The numerical studies of the papers, recomputed: one module per paper, each with `study()`."""
