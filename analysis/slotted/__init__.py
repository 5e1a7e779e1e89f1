"""Theory of the slotted channel with collisions. docs/theory/collisions.md has the formulas."""
