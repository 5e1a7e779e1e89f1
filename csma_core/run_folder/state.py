"""The small files of a run folder. Unlike the trace, they need no heavy library."""

import errno
import sys
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock, Timeout

from csma_core.config.saving import scenario_json
from csma_core.config.scenario import Scenario, resolve
from csma_core.errors import InputError
from csma_core.files import replacing
from csma_core.run_folder.records import (
    FIRST_FORMAT,
    FORMAT,
    LOCK_FILE,
    SCENARIO_FILE,
    STATE_FILE,
    TRACE_FILE,
    RunState,
)


def _table(keys: str, **tables: Any) -> Any:
    """A type that takes these keys with any value, and `tables` with theirs, and no other key."""
    fields = dict.fromkeys(keys.split(), msgspec.Raw) | tables
    optional = [(key, kind, msgspec.UNSET) for key, kind in fields.items()]
    return msgspec.defstruct("Table", optional, forbid_unknown_fields=True)


# The keys of scenario.json in the first format, whose readers refuse any other.
_FirstNode = _table(
    "name count algorithm gamma theta0 p clock_skew miss_probability "
    "airtime arrival_rate service discipline weight cost when_empty buffer estimate_window"
)
_FIRST_ALGORITHMS = ("adaptive", "fixed")
_FirstEvent = _table("round leave lost", join=_FirstNode, set=_FirstNode)
_FirstScenario = _table(
    "seed rounds record_every warmup algorithm",
    medium=_table("backoff_rate"),
    nodes=list[_FirstNode],  # type: ignore[valid-type]
    events=list[_FirstEvent],  # type: ignore[valid-type]
)


class _Versioned(msgspec.Struct):
    """The keys of run.json that every format has."""

    format: int
    version: str = "unknown"


def write_state(folder: Path, state: RunState) -> None:
    """Replace run.json."""
    with replacing(folder / STATE_FILE) as draft:
        draft.write_bytes(msgspec.json.encode(state))


def write_scenario(folder: Path, scenario: Scenario) -> int:
    """Replace scenario.json, and return the oldest format that can hold it."""
    text = scenario_json(scenario, folder)
    with replacing(folder / SCENARIO_FILE) as draft:
        draft.write_text(text, encoding="utf-8")
    return FIRST_FORMAT if _fits_first_format(scenario, text) else FORMAT


def _fits_first_format(scenario: Scenario, text: str) -> bool:
    try:
        msgspec.json.decode(text, type=_FirstScenario)
    except msgspec.ValidationError:
        return False
    return not any(
        node.needs or not (node.algorithm.is_custom or node.algorithm.kind in _FIRST_ALGORITHMS)
        for node in scenario.all_nodes
    )


def read_state(folder: Path) -> RunState | None:
    """The content of run.json, or None if it is missing or damaged."""
    try:
        text = (folder / STATE_FILE).read_bytes()
        written = msgspec.json.decode(text, type=_Versioned)
        if written.format <= FORMAT:
            return msgspec.json.decode(text, type=RunState)
    except (OSError, ValueError, msgspec.DecodeError):
        return None
    raise InputError(
        f"{folder}: has format {written.format}, written by csmanet {written.version}. "
        f"This csmanet reads formats up to {FORMAT}: upgrade it"
    )


def check_is_run(folder: Path) -> None:
    """Refuse what is no run folder, or one of a newer format."""
    files = (STATE_FILE, SCENARIO_FILE, TRACE_FILE)
    if not any((folder / name).is_file() for name in files):
        cause = f"it has no {STATE_FILE}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: is not a run folder: {cause}")
    read_state(folder)


def read_scenario(folder: Path) -> Scenario:
    """The content of scenario.json. No file that it names is read."""
    path = folder / SCENARIO_FILE
    try:
        table = msgspec.json.decode(path.read_bytes())
    except (OSError, ValueError, RecursionError, msgspec.DecodeError):
        raise InputError(
            f"{path}: is missing or damaged, and nothing can be analysed without it. "
            f"`csmanet export` still reads {TRACE_FILE}"
        ) from None
    return resolve(table, str(path), folder, recorded=True)


def recording_lock(folder: Path) -> FileLock:
    """Held while the run is recorded. The system lets go of it however the process ends."""
    return FileLock(folder / LOCK_FILE, thread_local=False)


def is_live(folder: Path) -> bool:
    """Whether a process is still recording in the folder."""
    try:
        with (folder / LOCK_FILE).open("rb") as file:
            if sys.platform == "win32":
                with recording_lock(folder).acquire(timeout=0):
                    return False
            import fcntl

            # filelock would make the file again after the run removed it. And its lock is
            # exclusive, so two who ask at once would take each other for the run.
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return False
    except (BlockingIOError, Timeout):
        return True
    except OSError as error:
        # On a file system without locks, filelock lets the file itself be the lock.
        return error.errno == errno.ENOSYS
