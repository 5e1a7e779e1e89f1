"""Following a run through its folder. The run does nothing for it, and never waits for it."""

import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from analysis.arrays import Floats, Integers
from analysis.backoff.limit import keeping_theta
from csma_core.config.scenario import Event, Phase, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.run_folder.records import (
    SCENARIO_FILE,
    STATE_FILE,
    STATISTICS_FILE,
    RunState,
    Slice,
)
from csma_core.run_folder.state import is_live, read_scenario, read_state
from csmanet.viewer.timeline import Axis, Moment, Timeline, Totals

MOST_PHASES, _MOST_MARKS = 60, 200
# A long file is read in parts, between which the page is served.
_READING_SECONDS = 0.3
# A run saves twice a second. After this long without, it may have been killed.
_QUIET_SECONDS = 2.0
_VERBS = {"join": "joins", "leave": "leaves", "set": "changes", "lost": "is lost"}
_SLICE = msgspec.json.Decoder(Slice)


@dataclass(frozen=True, eq=False)
class SeenPhase:
    """A phase that has begun. `places` are those of its nodes among all names."""

    number: int
    start: Moment
    nodes: tuple[NodeSettings, ...]
    places: Integers


class Mark(NamedTuple):
    """The events of one moment: the first one's node and what it did, and how many there were."""

    moment: Moment
    name: str
    verb: str
    events: int


class Follower:
    """All that the page shows of a run, in bounded memory. `version` rises with each change.

    `channel` has what the medium measures. `packets` and `queues` have what the nodes count: rough
    values while a slice is open, which give way to exact means when it closes.
    `queued` has each queue's latest length. Only the latest phases and marks are kept.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.version = 0
        self.state = RunState(status="interrupted")
        self.now = Moment()
        self.is_behind = True
        self.damage = ""
        self.names: dict[str, int] = {}
        self.phases: deque[SeenPhase] = deque(maxlen=MOST_PHASES)
        self.marks: deque[Mark] = deque(maxlen=_MOST_MARKS)
        self._stamps = {SCENARIO_FILE: _stamp(folder / SCENARIO_FILE)}
        self._take_scenario(read_scenario(folder))
        self.axis: Axis = "time" if _goes_by_time(self.scenario) else "round"
        self.channel, self.packets, self.queues = (Timeline(self.axis) for _ in range(3))
        self.queued: dict[str, int] = {}
        self._closed = Moment()
        self._offset = self._played_by_round = self._played_by_time = 0
        self._saved_at = -math.inf
        self._present = {node.name: node for node in self.scenario.nodes}
        self._begin_phase([])

    @property
    def phase(self) -> SeenPhase:
        """The latest phase."""
        return self.phases[-1]

    @property
    def has_ended(self) -> bool:
        """Whether the run is over, and all of it has been read."""
        return self.state.status != "running" and not self.is_behind

    def refresh(self) -> None:
        """Read what is new. Files are read in the reverse of the order in which they are saved."""
        if self.has_ended:
            return
        is_quiet = time.monotonic() - self._saved_at > _QUIET_SECONDS
        is_over = is_quiet and not is_live(self.folder)
        if self._has_changed(STATE_FILE):
            self.state = read_state(self.folder) or self.state
            self._saved_at = time.monotonic()
        elif not (is_over or self.is_behind):
            return
        if is_over and self.state.status == "running":
            self.state.status, self.state.error = "interrupted", "the run was cut short"
        pieces = self._new_slices()
        if self._has_changed(SCENARIO_FILE):
            self._take_scenario(read_scenario(self.folder))
            self._play_events(0)
        for piece in pieces:
            if self._follows_on(piece):
                self._close(piece)
        if not self.is_behind:
            self._take_open_slice()
        self.version += 1

    def _has_changed(self, name: str) -> bool:
        before, self._stamps[name] = self._stamps.get(name), _stamp(self.folder / name)
        return before != self._stamps[name]

    def _take_scenario(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._by_round = [event for event in scenario.events if event.time is None]
        timed = (event for event in scenario.events if event.time is not None)
        self._by_time = sorted(timed, key=lambda event: event.time or 0.0)

    def _new_slices(self) -> list[Slice]:
        pieces: list[Slice] = []
        self.is_behind, deadline = False, time.monotonic() + _READING_SECONDS
        try:
            with (self.folder / STATISTICS_FILE).open("rb") as file:
                file.seek(self._offset)
                while not self.is_behind and (line := file.readline()).endswith(b"\n"):
                    pieces.append(_SLICE.decode(line))
                    self._offset += len(line)
                    self.is_behind = len(pieces) >= 20 and time.monotonic() > deadline
        except (OSError, ValueError, msgspec.DecodeError):
            pass
        return pieces

    def _follows_on(self, piece: Slice) -> bool:
        return (
            piece.first_round == self._closed.round + 1
            and piece.end_time >= self._closed.time
            and (len(piece.wins) == len(self.phase.nodes) or not piece.rounds)
        )

    def _close(self, piece: Slice) -> None:
        tallies, length = piece.tallies, piece.end_time - self._closed.time
        self.queued = {name: tally.queued for name, tally in tallies.items()}
        if any(node.has_traffic for node in self.phase.nodes):
            self.packets.rewind(self._closed)
            self.queues.rewind(self._closed)
        held = {name: tally.area / length for name, tally in tallies.items() if length > 0}
        self._add(piece, {name: tally.served for name, tally in tallies.items()}, held)
        self._closed = Moment(piece.last_round, piece.end_time, piece.seconds)
        self.channel.close_slice()
        self.packets.close_slice()
        self._play_events(piece.timed_events)

    def _take_open_slice(self) -> None:
        piece = self.state.open_slice
        if piece and self._follows_on(piece) and piece.start_time >= self._closed.time:
            self.queued |= {name: queued for name, (_, queued) in self.state.levels.items()}
            self._add(piece, _likely_served(piece, self.phase.nodes), self.queued)
        if self.now.round < self.state.round:
            self.damage = f"{STATISTICS_FILE} is missing or damaged after round {self.now.round:,}"

    def _add(self, piece: Slice, served: Mapping[str, float], held: Mapping[str, float]) -> None:
        """`served` and `held` are of the nodes with traffic, as far as they are known."""
        nodes, end = self.phase.nodes, Moment(piece.last_round, piece.end_time, piece.seconds)
        where = self.phase.number, self.phase.places
        self.now = max(self.now, end)
        self.channel.extend(end, _channel_totals(piece, len(nodes)), *where)
        if held:
            lengths = np.array([held.get(node.name, np.nan) for node in nodes])
            self.queues.put(end, "queue", lengths, *where)
        # Each turn of a node without traffic is one packet.
        sent = sum(
            served.get(node.name, np.nan) if node.has_traffic else wins
            for node, wins in zip(nodes, _by_node(piece.wins, len(nodes)).tolist(), strict=True)
        )
        self.packets.extend(end, Totals({}, {"throughput": sent - sum(piece.spoilt)}), *where)

    def _play_events(self, timed: int) -> None:
        """Those that are due after the last whole slice, at whose end `timed` happened by time."""
        first = end = self._played_by_round
        while end < len(self._by_round) and self._by_round[end].after_round <= self._closed.round:
            end += 1
        events = self._by_round[first:end] + self._by_time[self._played_by_time :][:timed]
        self._played_by_round, self._played_by_time = end, self._played_by_time + timed
        if not events:
            return
        for event in events:
            with suppress(ValueError):  # in a damaged folder, whose next slice then does not fit
                event.apply(self._present)
        mark = Mark(self._closed, events[0].name, _VERBS[events[0].kind], len(events))
        if self.marks and self.marks[-1].moment[:2] == self._closed[:2]:
            earlier = self.marks.pop()
            mark = earlier._replace(events=earlier.events + len(events))
        self.marks.append(mark)
        self._begin_phase(events)

    def _begin_phase(self, events: Sequence[Event]) -> None:
        names, nodes, number = self.names, tuple(self._present.values()), 0
        for node in (*(event.join for event in events if event.join), *nodes):
            names.setdefault(node.name, len(names))
        if self.phases:
            pair = Phase(0, 0, self.phase.nodes, ()), Phase(0, 0, nodes, tuple(events))
            nodes, number = [*keeping_theta(pair)][-1].nodes, self.phase.number + 1
            if self.phase.start[:2] == self._closed[:2]:
                self.phases.pop()
        places = np.array([names[node.name] for node in nodes], np.int64)
        self.phases.append(SeenPhase(number, self._closed, nodes, places))


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


def _goes_by_time(scenario: Scenario) -> bool:
    """Whether time says more than rounds: the scenario speaks of it, or the channel may idle."""
    return bool(
        scenario.duration
        or scenario.medium.bitrate
        or any(event.time is not None for event in scenario.events)
        or all(node.when_empty == "silent" for node in scenario.nodes)
    )


def _by_node(sums: Sequence[float], nodes: int) -> Floats:
    """A list that is left out holds zeros."""
    return np.array(sums, float) if len(sums) == nodes else np.zeros(nodes)


def _channel_totals(piece: Slice, nodes: int) -> Totals:
    window = _by_node(piece.window_sum, nodes)
    of_nodes = {"p": np.where(window > 0, np.nan, _by_node(piece.p_sum, nodes))}
    of_network = {"collided": float(piece.collided), "spoilt": float(sum(piece.spoilt))}
    if window.any():
        of_nodes["window"] = np.where(window > 0, window, np.nan)
    # Folders of the first release have no airtime.
    if piece.airtime or not piece.rounds:
        of_nodes["airtime"] = _by_node(piece.airtime, nodes)
        of_network["utilisation"] = sum(piece.airtime) - sum(piece.wasted)
    return Totals(of_nodes, of_network)


def _likely_served(piece: Slice, nodes: Sequence[NodeSettings]) -> dict[str, float]:
    """Until the nodes have counted them: the packets of mean length that fit their airtime."""
    sums = zip(nodes, piece.airtime, _by_node(piece.wasted, len(nodes)), strict=False)
    spoilt = _by_node(piece.spoilt, len(nodes))
    return {
        node.name: (airtime - wasted) / node.service.mean + spoilt[place]
        for place, (node, airtime, wasted) in enumerate(sums)
        if node.service
    }
