"""A scenario as its run folder holds it: beside copies of the files that it names.

The copies are under inputs/, and scenario.json names them by relative paths. So the folder replays
wherever it is moved. Nothing here runs a policy file.
"""

import hashlib
import os
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec

from csma_core.config.arrival_files import arrival_table, with_contents
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError, warn
from csma_core.files import writing
from csma_core.policy_files import policy_sources

INPUTS_FOLDER = "inputs"
_INDEX = f"{INPUTS_FOLDER}/index.json"


class _Copy(msgspec.Struct, omit_defaults=True):
    """An entry of the index. Both paths are relative to the run folder."""

    copy: str
    original: str
    sha256: str
    source: str | None = None


class _Index(msgspec.Struct):
    """`inherited` is kept here, so that scenario.json holds only keys that every release reads."""

    files: list[_Copy] = []
    inherited: dict[str, Any] | None = None


def keep_inputs(scenario: Scenario, folder: Path) -> Scenario:
    """Copy the scenario's files into `folder`, and return it with its arrivals from the copies.

    A policy still runs from its own file, which its error messages then name.
    """
    folder = folder.resolve()
    index: list[_Copy] = []
    copies: dict[tuple[str, str | None], Path] = {}

    def enter(copy: Path, original: str, source: str | None = None) -> None:
        name = copy.relative_to(folder).as_posix()
        index.append(_Copy(name, _relative(original, folder), _digest(copy) or "", source))

    def with_copy(node: NodeSettings) -> NodeSettings:
        if not isinstance(file := node.arrivals, ArrivalFile):
            return node
        if (key := (file.path, file.source)) not in copies:
            from csma_core.traffic.table import save_arrivals

            copy = copies[key] = folder / INPUTS_FOLDER / f"arrivals-{len(copies) + 1}.parquet"
            save_arrivals(arrival_table(file), copy)
            enter(copy, *key)
        file = file.model_copy(update={"path": str(copies[key]), "source": None})
        return node.model_copy(update={"arrivals": file})

    with writing(folder):
        (folder / INPUTS_FOLDER).mkdir()
        originals = dict.fromkeys(map(_policy_file, scenario.policies))
        for number, original in enumerate(originals, 1):
            try:
                sources = policy_sources(original)
            except OSError:  # Where nodes are started by hand, it may be on their hosts alone.
                continue
            for name, source in sources.items():
                copy = folder / INPUTS_FOLDER / f"policy-{number}" / name
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source)
                enter(copy, str(Path(original).parent / name))
        nodes = tuple(map(with_copy, scenario.nodes))
        events = tuple(
            event.model_copy(update={"join": with_copy(event.join)}) if event.join else event
            for event in scenario.events
        )
        inherited = scenario.model_dump(mode="json", include={"inherited"}, exclude_none=True).get(
            "inherited"
        )
        names = {file: _saved_name(file, index, folder) for file in originals}
        text = msgspec.json.encode(_Index(files=index, inherited=_renamed(inherited, names)))
        (folder / _INDEX).write_bytes(msgspec.json.format(text))
    return scenario.model_copy(update={"nodes": nodes, "events": events})


def scenario_json(scenario: Scenario, folder: Path) -> str:
    """The text of scenario.json."""
    left_out = {"inherited"} | (set() if scenario.record_packets else {"record_packets"})
    scenario, folder = scenario.with_events(scenario.events), folder.resolve()
    if not (files := _files_named(scenario)):
        return scenario.model_dump_json(indent=2, exclude=left_out, exclude_none=True)
    copies = _read_index(folder).files
    names = {file: _saved_name(file, copies, folder) for file in files}
    table = scenario.model_dump(mode="json", exclude=left_out, exclude_none=True)
    return msgspec.json.format(msgspec.json.encode(_renamed(table, names)), indent=2).decode()


def as_replayed(node: NodeSettings, arrivals: Path | None) -> NodeSettings:
    """A live node, with its saved `arrivals` in place of the programs. None if no packet came."""
    if arrivals is None:
        return node.replaying(None)
    return node.replaying(with_contents(ArrivalFile(path=str(arrivals.absolute()))))


def for_replay(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table of a run folder's scenario.json, with a warning for each file changed since.

    A policy whose files are all still as they were runs from there, beside any data that it reads.
    """
    index = _read_index(folder)
    text = str(table)
    table = {"inherited": index.inherited} | table
    names = {}
    # A policy's copy comes first in its folder, and then its neighbours.
    for _, entries in groupby(index.files, lambda entry: entry.copy.split("/")[:2]):
        first, *_ = copies = list(entries)
        changed = [e for e in copies if first.copy not in text or not _is_unchanged(e, folder)]
        if not changed:
            names[first.copy] = _original(first, folder)
    renamed: dict[str, Any] = _renamed(table, names) if names else table
    return renamed


def _is_unchanged(entry: _Copy, folder: Path) -> bool:
    """Whether this is a policy's file, with an original that can stand in for the copy."""
    copy, original = folder / entry.copy, _original(entry, folder)
    if (digest := _digest(copy)) not in (None, entry.sha256):
        warn(f"{copy} has changed since the run, so this is no replay of it")
        return False
    if copy.suffix != ".py":
        return False
    if (theirs := _digest(Path(original))) not in (None, entry.sha256):
        if digest is None:
            raise InputError(f"{copy} is missing, and {original} has changed since the run")
        warn(f"{original} has changed since the run. The run's own copy is used: {copy}")
    return theirs == entry.sha256 and Path(original).name == copy.name


def _original(entry: _Copy, folder: Path) -> str:
    return os.path.normpath(folder.resolve() / entry.original)


def _policy_file(kind: str) -> str:
    return kind.rpartition(":")[0]


def _saved_name(file: str, copies: list[_Copy], folder: Path) -> str:
    """The folder's copy, if `file` is that copy or the original of a policy. Otherwise `file`."""
    relative = _relative(file, folder)
    if Path(relative).parts[:1] == (INPUTS_FOLDER,):
        return Path(relative).as_posix()
    for entry in copies:
        if relative == entry.original and entry.copy.endswith(".py"):
            return entry.copy
    return file


def _files_named(scenario: Scenario) -> set[str]:
    processes = (node.arrivals for node in scenario.all_nodes)
    arrivals = {file.path for file in processes if isinstance(file, ArrivalFile)}
    return arrivals | set(map(_policy_file, scenario.policies))


def _renamed(data: Any, names: Mapping[str, str], key: str = "") -> Any:
    """A copy of a scenario's table in which each file of `names` goes by its new name."""
    if isinstance(data, dict):
        return {
            inner_key: _renamed(inner, names, f"{key.rpartition('.')[2]}.{inner_key}")
            for inner_key, inner in data.items()
        }
    if isinstance(data, list):
        return [_renamed(inner, names, key) for inner in data]
    if isinstance(data, str) and key == "arrivals.path":
        return names.get(data, data)
    if isinstance(data, str) and key == "algorithm.kind":
        file, colon, name = data.rpartition(":")
        return f"{names.get(file, file)}{colon}{name}"
    return data


def _read_index(folder: Path) -> _Index:
    try:
        return msgspec.json.decode((folder / _INDEX).read_bytes(), type=_Index)
    except (OSError, ValueError, msgspec.DecodeError):
        return _Index()


def _relative(file: str, folder: Path) -> str:
    return os.path.relpath(os.path.realpath(file), folder)


def _digest(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
