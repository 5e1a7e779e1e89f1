"""The small files of a run folder. Unlike the trace, they need no heavy library."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from csma_core.config.saving import scenario_json
from csma_core.config.scenario import Scenario, resolve
from csma_core.config.schema import Schema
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

# The keys of a scenario in the first format, whose readers refuse any other.
_FIRST_KEYS = {
    "scenario": "seed rounds record_every warmup medium algorithm nodes events",
    "medium": "backoff_rate",
    "event": "round join leave set lost",
    "node": "name count algorithm gamma theta0 p clock_skew miss_probability "
    "airtime arrival_rate service discipline weight cost when_empty buffer estimate_window",
}


class _Versioned(msgspec.Struct):
    format: int
    version: str = "unknown"


def write_state(folder: Path, state: RunState) -> None:
    """Replace run.json."""
    with replacing(folder / STATE_FILE) as draft:
        draft.write_bytes(msgspec.json.encode(state))


def write_scenario(folder: Path, scenario: Scenario) -> int:
    """Replace scenario.json, and return the oldest format that can hold it."""
    with replacing(folder / SCENARIO_FILE) as draft:
        draft.write_text(scenario_json(scenario, folder), encoding="utf-8")
    return FIRST_FORMAT if _fits_first_format(scenario) else FORMAT


def _fits_first_format(scenario: Scenario) -> bool:
    nodes = scenario.all_nodes
    tables: list[tuple[str, Sequence[Schema]]] = [
        ("scenario", [scenario]),
        ("medium", [scenario.medium]),
        ("event", scenario.events),
        ("node", nodes),
        ("node", [event.set for event in scenario.events if event.set]),
    ]
    for kind, models in tables:
        newer = _newer_keys(type(models[0]), kind) if models else {}
        if any(getattr(model, key) != newer[key] for model in models for key in newer):
            return False
    return not any(node.needs for node in nodes)


def _newer_keys(model: type[Schema], kind: str) -> dict[str, object]:
    """The keys that the first format lacks, with their defaults."""
    first = _FIRST_KEYS[kind].split()
    return {key: field.default for key, field in model.model_fields.items() if key not in first}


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
    if not (folder / LOCK_FILE).exists():
        return False
    try:
        with recording_lock(folder).acquire(timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False
