"""Theory, and measurement set against it."""
