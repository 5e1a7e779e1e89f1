"""Three of our packages have common words for names, so a user's own file can hide one."""

from importlib.util import find_spec
from pathlib import Path


def check_not_shadowed() -> None:
    """Raise ImportError, with the file to rename, if one of them is hidden."""
    home = Path(__file__).resolve().parent.parent
    for name in ("analysis", "medium", "nodes"):
        try:
            spec = find_spec(name)
        except ValueError:  # a module of that name was made by hand, and has no file
            continue
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f'{spec.origin} hides csmanet\'s own package "{name}", so rename it or move it.'
            )
