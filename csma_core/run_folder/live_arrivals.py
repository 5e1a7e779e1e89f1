"""When the packets of live nodes arrived, and how large they were. No payload comes here.

While the run goes, each stay of a live node has a journal of pairs of doubles. Sealing makes an
arrival file of it, and gives that to the node in scenario.json.
"""

from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import xxhash

from csma_core.config.saving import INPUTS_FOLDER, as_replayed
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.files import writing
from csma_core.traffic.table import ArrivalTable, save_arrivals

_JOURNAL_SUFFIX = ".journal"


def _journal_path(folder: Path, name: str, stay: int) -> Path:
    """A name may hold any character, so its hash stands in for it."""
    stem = f"live-{xxhash.xxh3_64_hexdigest(name.encode())}-{stay}"
    return folder / INPUTS_FOLDER / f"{stem}{_JOURNAL_SUFFIX}"


class ArrivalJournals:
    """The journals of a run's live nodes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stays: Counter[str] = Counter()
        self._unsaved: dict[tuple[str, int], array[float]] = {}

    def begin(self, name: str) -> None:
        """A live node of this name has joined."""
        self._stays[name] += 1

    def add(self, name: str, arrivals: Iterable[tuple[float, int]]) -> None:
        """Take the time and the size of some packets."""
        numbers = self._unsaved.setdefault((name, self._stays[name]), array("d"))
        numbers.extend(chain.from_iterable(arrivals))

    def save(self) -> None:
        """Append what was added."""
        unsaved, self._unsaved = self._unsaved, {}
        for (name, stay), numbers in unsaved.items():
            with writing(path := _journal_path(self._folder, name, stay)):
                path.parent.mkdir(exist_ok=True)
                with path.open("ab") as file:
                    file.write(np.asarray(numbers, "<f8").data)


def with_recorded_arrivals(folder: Path, scenario: Scenario) -> Scenario:
    """The scenario in which each live node has its packets from a file, which is written here."""
    if not any(node.is_live for node in scenario.all_nodes):
        return scenario
    stays: Counter[str] = Counter()

    def replayed(node: NodeSettings) -> NodeSettings:
        if not node.is_live:
            return node
        stays[node.name] += 1
        journal = _journal_path(folder.resolve(), node.name, stays[node.name])
        numbers = np.fromfile(journal, "<f8") if journal.is_file() else np.zeros(0)
        times, sizes = numbers[: len(numbers) // 2 * 2].reshape(-1, 2).T
        if not len(times):
            return as_replayed(node, None)
        save_arrivals(ArrivalTable(times, sizes), path := journal.with_suffix(".parquet"))
        return as_replayed(node, path)

    nodes = tuple(map(replayed, scenario.nodes))
    events = tuple(
        event.model_copy(update={"join": replayed(event.join)}) if event.join else event
        for event in scenario.events
    )
    return scenario.model_copy(update={"nodes": nodes, "events": events})


def remove_arrival_journals(folder: Path) -> None:
    """Once scenario.json names the files that were made of them."""
    for journal in (folder / INPUTS_FOLDER).glob(f"live-*{_JOURNAL_SUFFIX}"):
        journal.unlink()
