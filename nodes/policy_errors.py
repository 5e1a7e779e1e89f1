"""Blaming the right line of a user's policy file."""

import traceback


def describe_error(error: BaseException, file: str) -> str:
    """The error, after the last line of `file` that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        lines, cause = [error.lineno], error.msg
    return f"{place_in(file, lines[-1] if lines else None)}: {type(error).__name__}: {cause}"


def place_in(file: str, line: int | None) -> str:
    """The file, and the line if it is known."""
    return f"{file}, line {line}" if line else file
