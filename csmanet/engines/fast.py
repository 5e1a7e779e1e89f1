"""The `fast` engine: `local`, with the rounds between two pauses played by a compiled kernel.

Joins, changes and tallies stay with the ordinary nodes. Their state moves into the kernel's arrays
after a pause, and comes back as far as the next pause needs it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csma_core.config.scenario import Scenario
from csma_core.protocol.messages import Answer, Pause, Round
from csma_core.run_folder.packets import Packets
from csmanet.compiled.kernels import kernel, kernel_for
from csmanet.compiled.records import pack, unpack
from csmanet.engines.kernels import exponential, graph, slotted
from csmanet.engines.kernels.network import Block, Output
from csmanet.engines.kernels.node_arrays import NodeArrays
from csmanet.engines.local import LocalEngine
from medium.channel import Channel, Grant
from medium.contention.graph import ROUNDS_BETWEEN_TAKES, GraphChannel
from medium.recorder import Recorder
from medium.statistics import Rounds, count_races
from nodes.host import Host

_KERNELS: dict[str, Any] = {"exponential": exponential, "slotted": slotted, "graph": graph}
# A block is long enough to hide the cost of calling for it, and no longer than Ctrl-C can wait.
_ROUNDS_IN_A_BLOCK, _UPDATES_IN_A_BLOCK, _TRACED_IN_A_BLOCK = 2**16, 2**25, 2**17
_count_races = kernel(count_races)


class _ArrayHost(Host):
    """A host whose nodes keep their state in `arrays` between its pauses."""

    def __init__(
        self, policies: Sequence[str], built_in: Sequence[object], recorder: Recorder
    ) -> None:
        super().__init__(policies)
        self.arrays: NodeArrays | None = None
        self._built_in, self._recorder = built_in, recorder

    def receive(self, message: Round | Pause) -> Answer | None:
        assert isinstance(message, Pause), "the kernel plays the rounds"
        changes = bool(message.orders or message.last)
        if self.arrays:
            self.arrays.admit(message.time)
            self.record_packets()
            self.arrays.write_back(everything=changes)
        answer = super().receive(message)
        if changes and self.nodes:
            self.arrays = NodeArrays(list(self.nodes.values()), self._built_in, self.arrays)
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
        self._kernel = _KERNELS[scenario.medium.channel]
        self.host = self._host = _ArrayHost(scenario.policies, self._kernel.BUILT_IN, self.recorder)
        self._shared: NodeArrays | None = None
        self._out = _empty_output(self.director.channel)
        self._loaded: set[object] = set()

    def step(self) -> None:
        """Play the next block of rounds, or else the next step."""
        if not (self.director.round_is_next() and self._play_block()):
            super().step()

    def _play_block(self) -> bool:
        """Say whether any round was played."""
        channel, arrays = self.director.channel, self._host.arrays
        assert arrays is not None
        if arrays is not self._shared:
            arrays.share(channel)
            self._shared, self._out = arrays, _empty_output(channel)
        medium, own_arrays = self._kernel.state_of(channel)
        mediums = pack(type(medium), [medium])
        play = kernel_for(self._kernel.play, arrays.policies.key)
        arguments = mediums, own_arrays, arrays.net, arrays.policies.table, self._out
        if play not in self._loaded:
            # Loading or compiling a kernel is no part of the rounds' wall time.
            arrays.call(play, *arguments)
            arrays.admit(-1.0)
            if not self._loaded:
                self.recorder.start_clock()
            self._loaded.add(play)

        block, lost = self._next_block()
        if lost:
            arrays.net.lost[:] = np.isin(channel.names, lost)
        arrays.net.block[:] = pack(Block, [block])
        self._out.p_sum[:] = self._out.share_sum[:] = 0
        try:
            arrays.call(play, *arguments)
        finally:
            unpack(mediums, [medium])
            unpack(arrays.net.block, [block])
            arrays.net.block["rounds"] = 0
            if block.played:
                self._record(block, lost)
            else:
                arrays.net.lost[:] = False
        return block.played > 0

    def _next_block(self) -> tuple[Block, list[str]]:
        """A round in which nodes are lost is a block of its own."""
        director, channel, out = self.director, self.director.channel, self._out
        stride = self.recorder.stride
        rounds = min(director.slice_end - channel.round, len(out.start), len(out.traced_p) * stride)
        if (lost := director.schedule.lost_in(channel.round + rounds)) and rounds > 1:
            rounds, lost = rounds - 1, []
        times = channel.clock, channel.idle_before, director.horizon
        return Block(*times, channel.round, rounds, -(channel.round + 1) % stride, stride), lost

    def _record(self, block: Block, lost: list[str]) -> None:
        director, out = self.director, self._out
        columns = (column[: block.played] for column in out[:5])
        rounds = Rounds._make([*columns, out.p_sum, out.share_sum, _count_races])
        self.recorder.add_rounds(rounds, out.traced_p[: block.traced])
        if lost:
            director.record_lost_winner(Grant(out.start[0], out.idle[0], out.winner[0]), lost)
        self._host.record_packets()
        if spoilt := director.channel.take_spoilt():
            self.recorder.add_spoilt(*spoilt)
        director.skip(block.played, block.clock)


def _empty_output(channel: Channel) -> Output:
    nodes, offers = len(channel.p), len(channel.offers())
    rounds = min(_ROUNDS_IN_A_BLOCK, max(1, _UPDATES_IN_A_BLOCK // max(nodes, 1)))
    if isinstance(channel, GraphChannel):
        rounds = ROUNDS_BETWEEN_TAKES
    start, idle, duration, total_p = np.empty((4, rounds))
    p_sum, share_sum = np.zeros((2, nodes))
    traced_p = np.empty((min(rounds, max(1, _TRACED_IN_A_BLOCK // max(offers, 1))), offers))
    winner = np.empty(rounds, np.int64)
    return Output(start, idle, duration, winner, total_p, p_sum, share_sum, traced_p)
