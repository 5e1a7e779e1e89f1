"""The `fast` engine: `local`, with the rounds between two pauses played by a compiled kernel.

Joins, changes and tallies stay with the ordinary nodes. Their state is lent to the kernel after
each pause, and returned before the next.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from csma_core.config.scenario import Scenario
from csma_core.errors import CsmanetError
from csma_core.limits import NETWORK_OVERLOAD
from csma_core.protocol.tally import WAIT_BINS
from csma_core.run_folder.trace import Block
from csmanet.compiled import packets
from csmanet.compiled.records import pack, unpack
from csmanet.engines.fast_kernel import Medium, Network, Role, admit_all, play
from csmanet.engines.local import LocalEngine
from medium.channel import Channel
from medium.recorder import BLOCK_VALUES
from nodes.estimator import LoadEstimator
from nodes.node import Node
from nodes.policies import AdaptiveBackoff
from nodes.queue import Overload, QueueState
from nodes.sensing import CarrierSense

_FEWEST_ROUNDS_IN_A_BLOCK = 16


class _KernelState:
    """The state of the medium and the nodes, as arrays."""

    def __init__(self, channel: Channel, nodes: list[Node], earlier: "_KernelState | None") -> None:
        self.channel, self.nodes = channel, nodes
        self._medium = Medium(channel.stream, channel.backoff_rate, channel.clock)
        self.mediums = pack(Medium, [self._medium])
        spare = AdaptiveBackoff(1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
        self._policies = [
            node.policy if isinstance(node.policy, AdaptiveBackoff) else spare for node in nodes
        ]
        roles = [
            Role(policy is not spare, node.settings.has_traffic, node.settings.gamma == "estimate")
            for node, policy in zip(nodes, self._policies, strict=True)
        ]
        self.net: Network = Network(
            p=np.array(channel.p),
            ready=np.array(channel.ready),
            gammas=np.array([node.gamma or 0.0 for node in nodes]),
            roles=pack(Role, roles),
            carrier_senses=pack(CarrierSense, [node.sense for node in nodes]),
            policies=pack(AdaptiveBackoff, self._policies),
            queues=pack(QueueState, [node.queue for node in nodes]),
            estimators=pack(LoadEstimator, [node.estimator for node in nodes]),
            ends=np.zeros(len(nodes), packets.ENDS),
            histograms=np.zeros((len(nodes), WAIT_BINS), np.int64),
            pool=earlier.net.pool if earlier else packets.new_pool(),
            recipes=np.concatenate([node.storage.recipes for node in nodes], dtype=np.float64),
        )
        lengths = [len(node.storage.recipes) for node in nodes]
        self.net.queues["recipe_at"] = np.cumsum(lengths) - lengths
        if earlier:
            self._take_over_packets(earlier)

    def _take_over_packets(self, earlier: "_KernelState") -> None:
        places = {node: place for place, node in enumerate(self.nodes)}
        for node, ends in zip(earlier.nodes, earlier.net.ends, strict=True):
            if node in places:
                self.net.ends[places[node]] = ends
            else:
                packets.free(packets.PacketList(ends, self.net.pool))

    def call(self, kernel: Callable[..., None], *arguments: object) -> None:
        self.mediums["played"] = 0
        try:
            kernel(self.mediums, self.net, *arguments)
        except Overload:
            raise self.nodes[self.mediums["node"][0]].overloaded() from None
        except packets.PoolExhausted:
            raise CsmanetError(NETWORK_OVERLOAD) from None

    def write_back(self) -> None:
        net, nodes = self.net, self.nodes
        self.call(admit_all)
        unpack(self.mediums, [self._medium])
        unpack(net.carrier_senses, [node.sense for node in nodes])
        unpack(net.policies, self._policies)
        unpack(net.queues, [node.queue for node in nodes])
        unpack(net.estimators, [node.estimator for node in nodes])
        for node, gamma, counts in zip(nodes, net.gammas.tolist(), net.histograms, strict=True):
            node.gamma = gamma or None
            if node.settings.has_traffic:
                bins = np.flatnonzero(counts)
                node.storage.histogram.update(
                    zip(bins.tolist(), counts[bins].tolist(), strict=True)
                )


class FastEngine(LocalEngine):
    name = "fast"

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        super().__init__(scenario, folder)
        self._loan: _KernelState | None = None
        self._is_lent = False
        self._block = _empty_block(0)

    def step(self) -> None:
        if self.director.round_is_next():
            self._play_block()
            return
        if self._loan and self._is_lent:
            self._loan.write_back()
            self._is_lent = False
        super().step()

    def _lend(self) -> _KernelState:
        if self._loan is None or not self._is_lent:
            first = self._loan is None
            self._loan = _KernelState(
                self.director.channel, list(self.host.nodes.values()), self._loan
            )
            self._is_lent = True
            if self._block.p.shape[1] != len(self._loan.nodes):
                self._block = _empty_block(len(self._loan.nodes))
            if first:
                # Loading or compiling the kernels is no part of the rounds' wall time.
                self._loan.call(play, self._block, 0)
                self._loan.call(admit_all)
                self.recorder.start_clock()
        return self._loan

    def _play_block(self) -> None:
        director, loan = self.director, self._lend()
        wanted = min(len(self._block.start), director.slice_end - director.channel.round)
        try:
            loan.call(play, self._block, wanted)
        finally:
            if played := int(loan.mediums["played"][0]):
                self._record(self._block.rows(slice(played)), loan)
        if played < wanted:
            raise director.channel.no_contender_error()

    def _record(self, block: Block, loan: _KernelState) -> None:
        director, rounds = self.director, len(block.start)
        last_winner = director.channel.names[block.winner[-1]]
        if director.schedule.is_lost(last_winner, director.channel.round + rounds):
            block.duration[-1], loan.mediums["clock"] = 0.0, block.start[-1]
        self.recorder.add_block(block)
        director.skip(rounds, float(loan.mediums["clock"][0]), loan.net.p)


def _empty_block(nodes: int) -> Block:
    rounds = max(_FEWEST_ROUNDS_IN_A_BLOCK, BLOCK_VALUES // max(nodes, 1))
    start, idle, duration = np.zeros((3, rounds))
    return Block(start, idle, duration, np.zeros(rounds, np.int64), np.zeros((rounds, nodes)))
