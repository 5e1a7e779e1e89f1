"""The files that a sweep's scenario and grid name: policies and arrivals."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from csma_core.config.schema import fold

FileKind = Literal["policy", "arrivals"]
# The keys that lead to a value, without the indices of lists.
Keys = tuple[Any, ...]


def anchored(data: Any, folder: Path, keys: Keys = ()) -> Any:
    """A copy in which files are looked for from `folder`, beside the file that names them."""
    if isinstance(data, Mapping):
        return {name: anchored(inner, folder, (*keys, name)) for name, inner in data.items()}
    if isinstance(data, list | tuple):
        return [anchored(inner, folder, keys) for inner in data]
    return str(folder.absolute() / str(data).strip()) if _kind(keys, data) else data


def named_files(data: Any, kind: FileKind, keys: Keys = ()) -> Iterator[str]:
    """The path of each file of this kind that `data` names."""
    if isinstance(data, Mapping):
        for name, inner in data.items():
            yield from named_files(inner, kind, (*keys, name))
    elif isinstance(data, list | tuple):
        for inner in data:
            yield from named_files(inner, kind, keys)
    elif _kind(keys, data) == kind:
        yield data.rpartition(":")[0] if kind == "policy" else data


def file_digest(path: str) -> str | None:
    """The SHA-256 of a file, or None if it cannot be read."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _kind(keys: Keys, value: Any) -> FileKind | None:
    if not isinstance(value, str | Path):
        return None
    last = [fold(str(key)) for key in keys[-2:]]
    if last == ["arrivals", "path"]:
        return "arrivals"
    return "policy" if last[-1:] == ["kind"] and ".py:" in str(value) else None
