"""The compiled round loops of the `fast` engine, and the arrays that they work on."""
