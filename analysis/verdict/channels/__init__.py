"""The checks of a slotted channel and of a hearing graph."""
