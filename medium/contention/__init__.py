"""The three channels: who starts next, and for how long the others must wait."""
