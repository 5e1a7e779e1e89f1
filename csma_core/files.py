"""Writing files: without losing the old one, and with names that stay text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from csma_core.errors import CsmanetError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write, such as a full disk, in one sentence."""
    try:
        yield
    except OSError as error:
        raise CsmanetError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `path`. A failure leaves the old file."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
