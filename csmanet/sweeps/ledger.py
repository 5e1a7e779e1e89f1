"""The sweep's folder: which sweep it holds, and the runs that are done."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
from filelock import FileLock, Timeout

from csma_core.errors import InputError
from csma_core.files import replacing, writing
from csmanet.sweeps.messages import Outcome

IDENTITY_FILE, RUNS_FILE, LOCK_FILE = "sweep.json", "runs.jsonl", ".sweep.lock"


class Ledger:
    """A line for each finished run. Failures are not kept, so the next attempt tries them again."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path
        self._offsets: dict[tuple[int, int], int] = {}
        self._failures: dict[tuple[int, int], Outcome] = {}
        file.seek(offset := 0)
        for line in file:
            if not line.endswith(b"\n"):
                file.truncate(offset)
                break
            with suppress(ValueError, msgspec.DecodeError):  # A damaged run is done again.
                outcome = msgspec.json.decode(line, type=Outcome)
                self._offsets[outcome.point, outcome.seed] = offset
            offset += len(line)

    def __len__(self) -> int:
        return len(self._offsets) + len(self._failures)

    def has(self, point: int, seed: int) -> bool:
        return (point, seed) in self._offsets

    def add(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._failures[outcome.point, outcome.seed] = outcome
            return
        with writing(self._path), self._path.open("ab") as file:
            offset = file.tell()
            file.write(msgspec.json.encode(outcome) + b"\n")
        self._offsets[outcome.point, outcome.seed] = offset

    def get(self, point: int, seed: int) -> Outcome:
        if (point, seed) in self._failures:
            return self._failures[point, seed]
        self._file.seek(self._offsets[point, seed])
        return msgspec.json.decode(self._file.readline(), type=Outcome)


@contextmanager
def open_ledger(folder: Path, identity: dict[str, Any]) -> Iterator[Ledger]:
    """Claim a folder that is new, empty or this sweep's own."""
    _check_folder(folder, identity)
    lock = FileLock(folder / LOCK_FILE)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder}: a sweep is running in this folder") from None
    try:
        if not _check_folder(folder, identity):
            with replacing(folder / IDENTITY_FILE) as draft:
                draft.write_text(json.dumps(identity, indent=1), encoding="utf-8")
        with writing(path := folder / RUNS_FILE):
            file = path.open("a+b")
        with file:
            yield Ledger(file, path)
    finally:
        lock.release()


def _check_folder(folder: Path, identity: dict[str, Any]) -> bool:
    """Whether the folder already holds this sweep."""
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{folder}: is a file. Name a folder for the results")
        return False
    try:
        held = dict(json.loads((folder / IDENTITY_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(
                f"{folder}: is not empty, and holds no sweep. Name a new folder for the results"
            ) from None
        return False
    if differing := [key for key in identity if held.get(key) != identity[key]]:
        raise InputError(
            f"{folder}: holds another sweep, which differs in: {', '.join(differing)}. "
            "Name a new folder for the results"
        )
    return True
