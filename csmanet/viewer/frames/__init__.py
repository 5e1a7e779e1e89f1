"""A frame is all that the page draws at one moment, as plain data of a bounded size."""
