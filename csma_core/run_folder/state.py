"""The small files of a run folder. Unlike the trace, they need no heavy library."""

from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from csma_core.config.scenario import Scenario, resolve
from csma_core.errors import InputError
from csma_core.files import replacing
from csma_core.run_folder.records import (
    FORMAT,
    LOCK_FILE,
    SCENARIO_FILE,
    STATE_FILE,
    TRACE_FILE,
    RunState,
)


class _Versioned(msgspec.Struct):
    format: int
    version: str = "unknown"


def write_state(folder: Path, state: RunState) -> None:
    with replacing(folder / STATE_FILE) as draft:
        draft.write_bytes(msgspec.json.encode(state))


def write_scenario(folder: Path, scenario: Scenario) -> None:
    with replacing(folder / SCENARIO_FILE) as draft:
        draft.write_text(scenario.model_dump_json(indent=2, exclude_none=True), encoding="utf-8")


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
    path = folder / SCENARIO_FILE
    try:
        table = msgspec.json.decode(path.read_bytes())
    except (OSError, ValueError, RecursionError, msgspec.DecodeError):
        raise InputError(
            f"{path}: is missing or damaged, and nothing can be analysed without it. "
            f"`csmanet export` still reads {TRACE_FILE}"
        ) from None
    return resolve(table, str(path), folder)


def recording_lock(folder: Path) -> FileLock:
    """Held while the run is recorded. The system lets go of it however the process ends."""
    return FileLock(folder / LOCK_FILE, thread_local=False)


def is_live(folder: Path) -> bool:
    if not (folder / LOCK_FILE).exists():
        return False
    try:
        with recording_lock(folder).acquire(timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False
