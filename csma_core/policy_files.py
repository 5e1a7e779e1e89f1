"""The files beside a user's policy that it imports. They are found by reading, not by running."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

_NEVER_NEIGHBOURS = {"csmanet", "csma_core", *sys.stdlib_module_names}


def module_file(folder: Path, name: str) -> Path | None:
    """The file in `folder` of the module or package with this dotted name."""
    parts = name.split(".")
    if parts[0] in _NEVER_NEIGHBOURS or not all(part.isidentifier() for part in parts):
        return None
    stem = folder.joinpath(*parts)
    candidates = stem / "__init__.py", stem.with_suffix(".py")
    return next((file for file in candidates if file.is_file()), None)


def policy_sources(file: str) -> dict[str, bytes]:
    """A policy's file first, then each neighbour that it imports, directly or not.

    They go by their paths from the policy's folder. Raises OSError if one cannot be read.
    """
    folder, name = Path(file).parent, Path(file).name
    sources = {name: Path(file).read_bytes()}
    waiting = [name]
    while waiting:
        name = waiting.pop()
        for module in _imported_by(sources[name], Path(name).parent.parts):
            found = module_file(folder, module)
            if found and (relative := found.relative_to(folder).as_posix()) not in sources:
                sources[relative] = found.read_bytes()
                waiting.append(relative)
    return sources


def _imported_by(source: bytes, package: tuple[str, ...]) -> Iterator[str]:
    """Every dotted name that may be a module, with the packages that hold it."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):  # running the file reports it
        return
    for node in ast.walk(tree):
        paths = []
        if isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            base = [*start, *(node.module.split(".") if node.module else ())]
            paths = [[*base, alias.name] for alias in node.names]
        for parts in paths:
            yield from (".".join(parts[:length]) for length in range(1, len(parts) + 1))
