"""Writes the run folder as the run goes. Every engine records through this one class."""

import time
from array import array
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from csma_core.config.scenario import Scenario, default_record_every
from csma_core.files import writing
from csma_core.protocol.messages import PacketRow
from csma_core.protocol.tally import Tally
from csma_core.run_folder.folder import seal
from csma_core.run_folder.live_arrivals import ArrivalJournals
from csma_core.run_folder.packets import PacketJournal, Packets
from csma_core.run_folder.records import (
    LOCK_FILE,
    STATISTICS_FILE,
    RunState,
    Slice,
    Status,
)
from csma_core.run_folder.state import recording_lock, write_scenario, write_state
from csma_core.run_folder.trace import Block, Journal
from medium.channel import Channel
from medium.recent import RecentRounds
from medium.statistics import Digest, RaceSums, Rounds, SliceSums

SAVE_INTERVAL = 0.5
# Small enough for a block to stay in the processor's cache.
BLOCK_VALUES = 2**15
_MOST_NOTES = 1000


class Recorder:
    """Is told what happens in a run, in order, and keeps its folder.

    What always holds:
    - After `save`, the folder opens whole up to that moment, however the process then ends.
    - Every round is in the digest and in the sums of exactly one slice. Only the trace is thinned.
    - How the rounds were grouped on their way here changes neither the digest nor the trace.
    - Its memory does not grow with the number of rounds or packets.
    """

    def __init__(self, folder: Path, scenario: Scenario, engine: str) -> None:
        self.folder = folder
        self.state = RunState(version=version("csmanet"), engine=engine)
        self.scenario = scenario
        self._revision: Callable[[], Scenario] | None = lambda: scenario
        self._lock = recording_lock(folder)
        with writing(folder):
            self._lock.acquire()
        self._journal = Journal(folder)
        self._packets = PacketJournal(folder) if scenario.record_packets else None
        self.live_arrivals = ArrivalJournals(folder)
        self._closed_packet_rows = 0
        self._idled_time = self._idled_weight = 0.0
        self._digest = Digest()
        self._identity_of: dict[str, int] = {}
        self._identities = np.zeros(0, np.int64)
        self._sums: SliceSums = RaceSums(0, 0.0, 0, 0.0)
        self._channel: Channel | None = None
        self._times, self._winners, self._p = array("d"), array("q"), array("d")
        self._recent = RecentRounds(scenario.medium.channel)
        self._unsaved_slices: list[bytes] = []
        self._began = self._ended = 0.0
        self.save()

    def begin_phase(self, channel: Channel) -> None:
        """Call after `close_slice`, once the channel has its new members."""
        self._journal.save()
        self._channel, known = channel, self._identity_of
        self._recent.begin_phase(channel.names)
        # The last entry is for the winner -1 of a collision.
        self._identities = np.array([*(known.setdefault(n, len(known)) for n in channel.names), -1])
        if self._packets:
            self._packets.set_names(list(known))
        self._open_slice()

    def revise(self, scenario: Callable[[], Scenario]) -> None:
        """The run has departed from its plan. `scenario` is asked for the new one at `save`."""
        self._revision = scenario

    def note(self, text: str) -> None:
        """Tell of something that the events do not explain."""
        if len(self.state.notes) < _MOST_NOTES:
            self.state.notes.append(text)

    def start_clock(self) -> None:
        """Count the wall time of the rounds from now."""
        self._began = time.perf_counter()

    def add_round(
        self, start: float, idle: float, duration: float, winner: int, p: NDArray[np.float64]
    ) -> None:
        """Take one round, with what the nodes offered during its gap."""
        self._times.extend((start, idle, duration))
        self._winners.append(winner)
        self._p.frombytes(p.tobytes())
        self._ended = time.perf_counter()
        if len(self._p) >= BLOCK_VALUES:
            self._gather_rounds()

    @property
    def stride(self) -> int:
        """The trace takes the rounds whose number is a multiple of this."""
        return self.scenario.record_every or default_record_every(
            self._sums.last_round + 1, len(self._identity_of)
        )

    def add_rounds(self, rounds: Rounds, traced_p: NDArray[np.float64]) -> None:
        """Take many rounds at once, and p in those that `stride` picks. The arrays are not kept."""
        self._gather_rounds()
        self._take(rounds, traced_p.copy())
        self._ended = time.perf_counter()

    def add_idling(self, time: float, total_p: float) -> None:
        """The next gap has so far lasted a further `time` at this Σp, which is about to change."""
        if isinstance(self._sums, RaceSums):
            self._idled_time += time
            self._idled_weight += time * total_p

    def add_spoilt(
        self, nodes: NDArray[np.int64], starts: NDArray[np.float64], ends: NDArray[np.float64]
    ) -> None:
        """These turns were spoilt. Their rounds and packets must have been added."""
        self._recent.add_spoilt(starts)
        if self._packets:
            self._packets.spoil(self._identities.take(nodes), starts, ends)

    def add_packet_rows(self, name: str, rows: list[PacketRow]) -> None:
        """Take the packets that a node lists, if the run records them."""
        if self._packets:
            self._packets.add_rows(self._identity_of[name], rows)

    def add_packets(self, packets: Packets) -> None:
        """Take many packets at once, with `node` as its place in the phase. No array is kept."""
        assert self._packets is not None
        self._packets.add(packets._replace(node=self._identities.take(packets.node)))

    def close_slice(self, tallies: dict[str, Tally], clock: float, timed_events: int) -> None:
        """End the slice at `clock`, where that many events at a time are about to happen."""
        self._gather_rounds()
        has_idled, self._sums.clock = clock > self._sums.clock, clock
        record = self._slice_so_far(tallies)
        record.timed_events, self.state.levels = timed_events, {}
        has_packets = record.packet_rows > self._closed_packet_rows
        if record.rounds or has_idled or timed_events or has_packets:
            self._unsaved_slices.append(msgspec.json.encode(record) + b"\n")
        if self._packets:
            self._closed_packet_rows = record.packet_rows
            self._packets.start_counting()
        self._open_slice()

    def save(self) -> None:
        """Put all that has happened on disk. Each file is written before those that rely on it."""
        self._gather_rounds()
        self._save_scenario()
        self._journal.save()
        self.live_arrivals.save()
        self.state.open_slice = None if self._sums.is_empty else self._slice_so_far({})
        lines, self._unsaved_slices = self._unsaved_slices, []
        with writing(path := self.folder / STATISTICS_FILE), path.open("ab") as file:
            file.writelines(lines)
        self.state.round = self._sums.last_round
        self.state.recent = self._recent.transmissions()
        write_state(self.folder, self.state)

    def finish(self, status: Status, error: str | None) -> None:
        """Save how the run ended, and seal the folder."""
        self.save()
        self.state.status, self.state.error = status, error
        self.state.last_winners = self._recent.last_winners()
        if self._packets:
            self._packets.close()
        seal(self.folder, self.scenario, self.state)

    def close(self) -> None:
        """Let go of the folder, finished or not."""
        if self._packets:
            self._packets.close()
        self._lock.release()
        (self.folder / LOCK_FILE).unlink(missing_ok=True)

    def _save_scenario(self) -> None:
        if self._revision:
            self.scenario = self._revision()
            self.state.format = write_scenario(self.folder, self.scenario)
            self._revision = None

    def _open_slice(self) -> None:
        if self._channel:
            self._sums = self._channel.open_slice(self._sums.last_round, self._sums.clock)

    def _slice_so_far(self, tallies: dict[str, Tally]) -> Slice:
        record = self._sums.record(str(self._digest), max(0.0, self._ended - self._began))
        record.tallies = tallies
        if self._packets:
            listed = self._packets.listed()
            record.listed = {name: own for name, own in listed.items() if name not in tallies}
            record.packet_rows = self._packets.rows
        return record

    def _with_even_gaps(self, rounds: Rounds) -> Rounds:
        """The sums scale a gap by its last Σp. So restate the first, during which Σp changed."""
        idle = rounds.idle.copy()
        idle[0] = max(0.0, idle[0] - self._idled_time) + self._idled_weight / rounds.total_p[0]
        self._idled_time = self._idled_weight = 0.0
        return rounds._replace(idle=idle)

    def _gather_rounds(self) -> None:
        if self._winners:
            start, idle, duration = np.reshape(self._times, (-1, 3)).T.copy()
            p = np.reshape(self._p, (len(self._winners), -1))
            block = Block(start, idle, duration, np.asarray(self._winners), p)
            self._times, self._winners, self._p = array("d"), array("q"), array("d")
            self._take(self._sums.rounds_of(block), p[self._traced(len(p))])

    def _traced(self, rounds: int) -> NDArray[np.int64]:
        """Which of the next `rounds` go into the trace, counted from 0."""
        return np.arange(-(self._sums.last_round + 1) % self.stride, rounds, self.stride)

    def _take(self, rounds: Rounds, traced_p: NDArray[np.float64]) -> None:
        kept = self._traced(len(rounds.start))
        traced = Block._make([*(column[kept] for column in rounds[:4]), traced_p])
        self._journal.add(self._sums.last_round + 1 + kept, traced)
        self._sums.add(self._with_even_gaps(rounds) if self._idled_time else rounds)
        self._digest.add(rounds, self._identities)
        self._recent.add(rounds)
