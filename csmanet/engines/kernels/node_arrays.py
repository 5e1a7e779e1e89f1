"""Moves the state of the nodes into a kernel's arrays, and back."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csma_core.errors import CsmanetError
from csma_core.limits import NETWORK_OVERLOAD
from csma_core.protocol.tally import WAIT_BINS
from csmanet.compiled import packets
from csmanet.compiled.policies import CompiledPolicies, GuardFailed
from csmanet.compiled.records import pack, unpack
from csmanet.engines.kernels.network import Block, Network, admit_all
from medium.channel import Channel
from nodes.estimator import LoadEstimator
from nodes.node import Node
from nodes.queue import Overload, QueueState
from nodes.sensing import CarrierSense


class NodeArrays:
    """The state of a phase's nodes. Their waiting packets stay in the pool from phase to phase."""

    def __init__(
        self, nodes: list[Node], built_in: Sequence[object], earlier: "NodeArrays | None"
    ) -> None:
        self.nodes = nodes
        self.policies = CompiledPolicies(nodes, built_in)
        self._senders = [place for place, node in enumerate(nodes) if node.settings.has_traffic]
        self.net: Network = Network(
            ready=np.zeros(len(nodes)),
            gammas=np.array([node.gamma or 0.0 for node in nodes]),
            estimates=np.array([node.settings.gamma == "estimate" for node in nodes]),
            carrier_senses=pack(CarrierSense, [node.sense for node in nodes]),
            queues=pack(QueueState, [node.queue for node in nodes]),
            estimators=pack(LoadEstimator, [node.estimator for node in nodes]),
            ends=np.zeros(len(nodes), packets.ENDS),
            histograms=np.zeros((len(nodes), WAIT_BINS if self._senders else 0), np.int64),
            pool=earlier.net.pool if earlier else packets.new_pool(),
            recipes=np.concatenate([node.storage.recipes for node in nodes], dtype=np.float64),
            lost=np.zeros(len(nodes), bool),
            block=pack(Block, [Block()]),
            packets=earlier.net.packets if earlier else packets.new_log(nodes[0].queue.logs),
        )
        lengths = [len(node.storage.recipes) for node in nodes]
        self._recipe_at = self.net.queues["recipe_at"] = np.cumsum(lengths) - lengths
        if earlier:
            self._take_over_packets(earlier)

    def share(self, channel: Channel) -> None:
        """Let the kernel work on the channel's own arrays of what the nodes offer."""
        self.net = self.net._replace(ready=channel.ready)
        self.policies.table = self.policies.table._replace(p=channel.p, window=channel.window)

    def call(self, kernel: Callable[..., None], *arguments: object) -> None:
        """Run a kernel, and raise what a node would have raised."""
        try:
            kernel(*arguments)
        except Overload:
            place = self.net.block["node"][0]
            self.nodes[place].queue.length = int(self.net.queues["length"][place])
            raise self.nodes[place].overloaded() from None
        except packets.PoolExhausted:
            raise CsmanetError(NETWORK_OVERLOAD) from None
        except GuardFailed:
            raise self.policies.explain_failure() from None

    def take_packets(self) -> NDArray[np.void]:
        """The rows that the kernels have logged. The next call overwrites them."""
        count, self.net.block["packets"] = self.net.block["packets"][0], 0
        rows: NDArray[np.void] = self.net.packets[:count]
        return rows[~self.net.lost[rows["node"]]] if self.net.lost.any() else rows

    def admit(self, now: float) -> None:
        """Take in the arrivals up to `now`."""
        if self._senders:
            self.call(admit_all, self.net, now)

    def write_back(self, everything: bool) -> None:
        """Bring the nodes up to date: as far as a tally needs, or in `everything`."""
        net = self.net
        self.policies.write_back()
        places = list(range(len(self.nodes))) if everything else self._senders
        if not places:
            return
        nodes, queues = [self.nodes[place] for place in places], net.queues[places]
        queues["recipe_at"] = 0
        unpack(queues, [node.queue for node in nodes])
        for place in self._senders:
            node, counts = self.nodes[place], net.histograms[place]
            node.gamma = float(net.gammas[place]) or None
            bins = np.flatnonzero(counts)
            node.storage.histogram.update(zip(bins.tolist(), counts[bins].tolist(), strict=True))
            counts[bins] = 0
        if everything:
            unpack(net.carrier_senses, [node.sense for node in nodes])
            unpack(net.estimators, [node.estimator for node in nodes])
            for place in self._senders:
                waiting: Any = packets.entries(packets.PacketList(net.ends, place, net.pool))
                nodes[place].storage = nodes[place].storage._replace(arrival_times=waiting)

    def read_tallied(self) -> None:
        """Take the queues again, after the nodes have handed in their tallies."""
        if self._senders:
            queues = pack(QueueState, [self.nodes[place].queue for place in self._senders])
            queues["recipe_at"] = self._recipe_at[self._senders]
            self.net.queues[self._senders] = queues

    def _take_over_packets(self, earlier: "NodeArrays") -> None:
        places = {node: place for place, node in enumerate(self.nodes)}
        for place in earlier._senders:
            node, ends = earlier.nodes[place], earlier.net.ends[place]
            if node in places:
                self.net.ends[places[node]] = ends
            else:
                packets.free(packets.PacketList(earlier.net.ends, place, self.net.pool))
