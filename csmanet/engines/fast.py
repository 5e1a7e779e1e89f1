"""The `fast` engine: `local`, with the rounds between two pauses played by a compiled kernel.

Joins, changes and tallies stay with the ordinary nodes. Their state moves into the kernel's arrays
after a pause, and comes back as far as the next pause needs it.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from csma_core.config.scenario import Scenario
from csma_core.protocol.messages import Answer, PacketFate, Pause, Round
from csma_core.run_folder.packets import Packets
from csmanet.compiled.kernels import kernel_for
from csmanet.compiled.records import pack, unpack
from csmanet.engines.kernels import exponential
from csmanet.engines.kernels.network import Output
from csmanet.engines.kernels.node_arrays import NodeArrays
from csmanet.engines.local import LocalEngine
from medium.recorder import Recorder
from medium.statistics import Rounds
from nodes.host import Host
from nodes.policies import AdaptiveBackoff, FixedBackoff

_BUILT_IN = (AdaptiveBackoff(1.0, 1.0, 1.0, 1.0, 1.0, 1.0), FixedBackoff(1.0))
# A block stays in the processor's cache, and takes no longer than Ctrl-C can wait.
_ROUNDS_IN_A_BLOCK, _UPDATES_IN_A_BLOCK, _TRACED_IN_A_BLOCK = 2**14, 2**25, 2**17


class _ArrayHost(Host):
    """A host whose nodes keep their state in `arrays` between its pauses."""

    def __init__(self, policies: Sequence[str], recorder: Recorder) -> None:
        super().__init__(policies)
        self.arrays: NodeArrays | None = None
        self._recorder = recorder

    def receive(self, message: Round | Pause) -> Answer | None:
        assert isinstance(message, Pause), "the kernel plays the rounds"
        changes = bool(message.orders or message.last)
        if self.arrays:
            self.arrays.admit(message.time)
            self.record_packets()
            self.arrays.write_back(everything=changes)
        answer = super().receive(message)
        if changes and self.nodes:
            self.arrays = NodeArrays(list(self.nodes.values()), _BUILT_IN, self.arrays)
        elif changes:
            self.arrays = None
        elif self.arrays:
            self.arrays.read_tallied()
        return answer

    def record_packets(self) -> None:
        """Hand in the rows that the kernels have logged."""
        assert self.arrays is not None
        if len(rows := self.arrays.take_packets()):
            self._recorder.add_packets(Packets._make(rows[name] for name in Packets._fields))


class FastEngine(LocalEngine):
    """Plays blocks of rounds in a kernel, and leaves every other step to the `Director`."""

    name = "fast"

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        super().__init__(scenario, folder)
        self.host = self._host = _ArrayHost(scenario.policies, self.recorder)
        self._out = _empty_output(0)
        self._loaded: set[object] = set()
        self._reads_bids = True

    def step(self) -> None:
        """Play the next block of rounds, or else the next step."""
        if not (self.director.round_is_next() and self._play_block()):
            self._reads_bids = True
            super().step()

    def _play_block(self) -> bool:
        """Say whether any round was played."""
        director, channel, arrays = self.director, self.director.channel, self._host.arrays
        assert arrays is not None
        if self._reads_bids:
            arrays.policies.table.p[:], arrays.net.ready[:] = channel.p, channel.ready
            self._reads_bids = False
        if len(self._out.p_sum) != len(arrays.nodes):
            self._out = _empty_output(len(arrays.nodes))
        out, stride = self._out, self.recorder.stride
        rounds = min(director.slice_end - channel.round, len(out.start), len(out.traced_p) * stride)
        # A node that is lost in a slice's last round leaves no packets of that round.
        if lost := director.schedule.lost_in(channel.round + rounds):
            rounds, lost = (rounds - 1, []) if rounds > 1 else (1, lost)
        first_traced = -(channel.round + 1) % stride

        medium = exponential.Medium(
            channel.stream,
            channel.backoff_rate,
            channel.clock,
            channel.idle_before,
            director.horizon,
            arrays.any_silent,
        )
        mediums = pack(exponential.Medium, [medium])
        play = kernel_for(exponential.play, arrays.policies.key)
        state = mediums, np.empty(len(arrays.nodes)), arrays.net, arrays.policies.table, out
        if play not in self._loaded:
            # Loading or compiling a kernel is no part of the rounds' wall time.
            arrays.call(play, *state, 0, 0, 1)
            if not self._loaded:
                self.recorder.start_clock()
            self._loaded.add(play)
        out.p_sum[:] = out.share_sum[:] = 0
        try:
            arrays.call(play, *state, rounds, first_traced, stride)
        finally:
            unpack(mediums, [medium])
            if played := arrays.rounds:
                self._record(arrays, medium, len(range(first_traced, played, stride)), lost)
        return played > 0

    def _record(
        self, arrays: NodeArrays, medium: exponential.Medium, traced: int, lost: Collection[str]
    ) -> None:
        director, out, played = self.director, self._out, arrays.rounds
        rounds = Rounds._make([*(column[:played] for column in out[:5]), out.p_sum, out.share_sum])
        if (winner := director.channel.names[rounds.winner[-1]]) in lost:
            rounds.duration[-1], medium.clock = 0.0, float(rounds.start[-1])
            arrays.take_packets()
            if not director.schedule.present[winner].has_traffic:
                row = None, medium.clock, medium.clock, None, PacketFate.SENT
                self.recorder.add_packet_rows(winner, [row])
        self.recorder.add_rounds(rounds, out.traced_p[:traced])
        self._host.record_packets()
        director.skip(played, medium.clock, arrays.policies.table.p, arrays.net.ready)


def _empty_output(nodes: int) -> Output:
    rounds = min(_ROUNDS_IN_A_BLOCK, max(1, _UPDATES_IN_A_BLOCK // max(nodes, 1)))
    start, idle, duration, total_p = np.empty((4, rounds))
    p_sum, share_sum = np.zeros((2, nodes))
    traced_p = np.empty((min(rounds, max(1, _TRACED_IN_A_BLOCK // max(nodes, 1))), nodes))
    winner = np.empty(rounds, np.int64)
    return Output(start, idle, duration, winner, total_p, p_sum, share_sum, traced_p)
