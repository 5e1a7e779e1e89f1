"""The sweep's folder: which sweep it holds, and the runs that are done."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock, Timeout

from csma_core.errors import InputError
from csma_core.files import replacing, writing
from csmanet.sweeps.plan import point_name
from csmanet.sweeps.workers.messages import Outcome

IDENTITY_FILE, RUNS_FILE, LOCK_FILE = "sweep.json", "runs.jsonl", ".sweep.lock"
PACKETS_FOLDER = "packets"
_NEW_FOLDER = "Name a new folder for the results"

# A run: the name of its grid point, and its seed.
RunKey = tuple[str, int]


class Ledger:
    """A line for each finished run. Failures are not kept, so the next attempt tries them again.

    A run goes by its point's name, which stays the same when the grid grows.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offsets: dict[RunKey, int] = {}
        self._failures: dict[RunKey, Outcome] = {}
        with writing(path), path.open("a+b") as file:
            file.seek(offset := 0)
            for line in file:
                if not line.endswith(b"\n"):
                    file.truncate(offset)
                    break
                with suppress(ValueError, msgspec.DecodeError):  # A damaged run is done again.
                    outcome = msgspec.json.decode(line, type=Outcome)
                    self._offsets[str(outcome.point), outcome.seed] = offset
                offset += len(line)

    def __len__(self) -> int:
        return len(self._offsets) + len(self._failures)

    def finished(self) -> Iterator[RunKey]:
        return iter(self._offsets)

    def has(self, point: str, seed: int) -> bool:
        return (point, seed) in self._offsets

    def add(self, outcome: Outcome) -> None:
        key = str(outcome.point), outcome.seed
        if outcome.error is not None:
            self._failures[key] = outcome
            return
        if outcome.packets is not None:
            outcome = self._with_packets_filed(outcome, outcome.packets)
        with writing(self._path), self._path.open("ab") as file:
            offset = file.tell()
            file.write(msgspec.json.encode(outcome) + b"\n")
        self._offsets[key] = offset

    def get(self, point: str, seed: int) -> Outcome:
        if (point, seed) in self._failures:
            return self._failures[point, seed]
        with self._path.open("rb") as file:
            file.seek(self._offsets[point, seed])
            return msgspec.json.decode(file.readline(), type=Outcome)

    def _with_packets_filed(self, outcome: Outcome, packets: bytes) -> Outcome:
        point = hashlib.sha256(str(outcome.point).encode()).hexdigest()[:16]
        name = f"{PACKETS_FOLDER}/{point}-seed-{outcome.seed}.parquet"
        with replacing(self._path.parent / name) as draft:
            draft.parent.mkdir(exist_ok=True)
            draft.write_bytes(packets)
        rows = [row | {"packets_file": name} for row in outcome.rows]
        return msgspec.structs.replace(outcome, rows=rows, packets=None)


@contextmanager
def open_ledger(folder: Path, identity: dict[str, Any]) -> Iterator[Ledger]:
    """Claim a folder that is new or empty, or holds this sweep or a part of it."""
    _held_sweep(folder, identity)
    lock = FileLock(folder / LOCK_FILE)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder}: a sweep is running in this folder") from None
    try:
        held = _held_sweep(folder, identity)
        if held is None:
            _write_identity(folder, identity)
        elif "axes" not in held:
            _name_the_points(folder / RUNS_FILE, _point_names(held))
        ledger = Ledger(folder / RUNS_FILE)
        if held is not None and held != identity:
            _check_nothing_is_dropped(folder, ledger, identity)
            _write_identity(folder, identity)
        yield ledger
    finally:
        lock.release()


def _write_identity(folder: Path, identity: dict[str, Any]) -> None:
    with replacing(folder / IDENTITY_FILE) as draft:
        draft.write_text(json.dumps(identity, indent=1), encoding="utf-8")


def _held_sweep(folder: Path, identity: dict[str, Any]) -> dict[str, Any] | None:
    """The identity of the sweep in the folder. It may differ from this one in values and seeds."""
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{folder}: is a file. Name a folder for the results")
        return None
    try:
        held = dict(json.loads((folder / IDENTITY_FILE).read_bytes()))
        same = {
            **{key: held[key] == identity[key] for key in ("engine", "scenario")},
            "the keys of its grid": dict(held["grid"]).keys() == dict(identity["grid"]).keys(),
            **{
                key: set(held.get(key, ())) <= set(identity[key])
                for key in ("policy files", "arrival files")
            },
        }
    except (OSError, ValueError, TypeError, KeyError):
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder}: is not empty, and holds no sweep. {_NEW_FOLDER}") from None
        return None
    if differing := [key for key in same if not same[key]]:
        raise InputError(
            f"{folder}: holds another sweep, which differs in: {', '.join(differing)}. "
            f"{_NEW_FOLDER}"
        )
    return held


def _point_names(identity: dict[str, Any]) -> list[str]:
    grid = dict(identity["grid"])
    axes = identity.get("axes", [[column] for column in grid])
    steps = [
        [dict(zip(axis, row, strict=True)) for row in zip(*map(grid.get, axis), strict=True)]
        for axis in axes
    ]
    return [
        point_name({column: value for step in point for column, value in step.items()})
        for point in product(*steps)
    ]


def _name_the_points(path: Path, names: list[str]) -> None:
    """Version 0.1 numbered its points, and the numbers would change as the grid grows."""
    if not path.exists():
        return
    with replacing(path) as draft, path.open("rb") as old, draft.open("wb") as new:
        for line in old:
            with suppress(ValueError, IndexError, msgspec.DecodeError):
                outcome = msgspec.json.decode(line, type=Outcome)
                if isinstance(outcome.point, int):
                    outcome.point = names[outcome.point]
                new.write(msgspec.json.encode(outcome) + b"\n")


def _check_nothing_is_dropped(folder: Path, ledger: Ledger, identity: dict[str, Any]) -> None:
    points, seeds = set(_point_names(identity)), set(identity["seeds"])
    for point, seed in ledger.finished():
        if point not in points or seed not in seeds:
            what, lacking = ("seeds", seed) if point in points else ("grid", f"{point:.200}")
            raise InputError(
                f"{folder}: holds another sweep, which differs in: {what}. It has finished runs "
                f"that this one lacks ({lacking}). Values and seeds may be added, but not taken "
                f"away. {_NEW_FOLDER}"
            )
