"""Keeping a name text in a CSV file."""


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
