"""Theory of saturated nodes on a hearing graph. docs/theory/hearing-graphs.md has the formulas."""
