"""The node side of the protocol, free of I/O: a message in, an answer out.

A host speaks for the nodes of one process, usually just one. They share its messages and nothing
else.
"""

import random
from collections.abc import Sequence
from typing import Any

from csma_core.config.schema import validate
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError
from csma_core.protocol.messages import (
    TICKETS,
    Answer,
    Join,
    Offer,
    PacketRow,
    Pause,
    Round,
    Set,
    Stamp,
)
from nodes.live import LivePackets
from nodes.node import Node
from nodes.packet_log import DROPPED_ROW, QUEUED_ROW


class Host:
    """The nodes of one process, and what it last answered for them."""

    def __init__(self, policies: Sequence[str]) -> None:
        """`policies` are the users' own that may be loaded. An order can name no other code."""
        self._policies = policies
        self.nodes: dict[str, Node] = {}
        self.round = 0
        self.last_answer: Answer | None = None
        self._members: list[Node] = []
        self._senders: list[Node] = []  # the members that have traffic
        self._live: dict[str, LivePackets] = {}
        self._any_silent = self._is_slotted = False
        self._last_read: tuple[dict[str, Any], NodeSettings] | None = None
        # Tickets only hide who won, and never shape the run, so they need not follow the seed.
        self._tickets = random.Random()

    def receive(self, message: Round | Pause) -> Answer | None:
        """Answer a new step, answer a repeated one as before, and ignore any other."""
        last = self.last_answer
        if last is not None and message.step <= last.step:
            return last if message.step == last.step else None
        if isinstance(message, Pause):
            self.last_answer = self._pause(message)
        elif last and self._members and (message.round == self.round + 1 or message.gaps):
            self.last_answer = self._round(message, last.ticket)
        else:
            return None
        self.round = message.round
        return self.last_answer

    def accept(self, name: str, payload: bytes, size: int | None = None) -> bool:
        """Give a live node a packet, which takes `size` bytes on the air if not its own length.

        It is refused if the node is not there, if it is too large, or in a flood.
        """
        live = self._live.get(name)
        return live is not None and live.accept(payload, len(payload) if size is None else size)

    def refuse(self, name: str, packets: int) -> None:
        """Count packets for a live node that were dropped before they could be read."""
        if live := self._live.get(name):
            live.overflow(packets)

    def offers(self, repeat: bool = False) -> list[Offer]:
        """What to tell the medium of new packets. An offer may be lost: `repeat` now and then."""
        return [offer for live in self._live.values() if (offer := live.offer(repeat))]

    def progress(self) -> int:
        """A count that rises while a step is worked on. Another thread may ask for it."""
        nodes = list(self.nodes.values())
        return len(nodes) + sum(node.queue.offered + node.queue.sent for node in nodes)

    def _round(self, message: Round, first_ticket: int) -> Answer:
        nodes, start, members = self._members, message.start, self._members
        if message.arrivals:
            self._take_stamps(message.arrivals, start)
        starters = []
        for ticket in message.colliding or (message.ticket,):
            if 0 <= (place := ticket - first_ticket) < len(members):
                starters.append(members[place])
        if message.gaps:
            nodes = [members[place] for place, _ in message.gaps]
        answer, gap, own_gaps = Answer(message.step, [], 0), message.idle, iter(message.gaps)
        for node in nodes:
            if message.gaps:
                gap = next(own_gaps)[1]
            if node in starters:
                self._start(node, gap, message, answer)
            else:
                node.observe_idle(gap, start)
        if starters and starters[0].queue.logs:
            answer.packets = _take_packets(starters) or None
        if message.levels:
            levels = {node.settings.name: node.level(start) for node in self._senders}
            answer.levels = levels or None
        return self._with_offers(answer, nodes)

    def _take_stamps(self, arrivals: dict[str, list[Stamp]], now: float) -> None:
        for name, stamps in arrivals.items():
            self._live[name].take_stamps(stamps, now)

    def _start(self, node: Node, gap: float, message: Round, answer: Answer) -> None:
        frame = node.next_frame(message.start) if self._is_slotted else None
        if frame is not None and message.colliding:
            dropped = node.collide(gap, message.start, frame)
            answer.attempts.append((frame, dropped and node.queue.saturated))
            return
        sent = node.queue.sent
        answer.duration = node.transmit(gap, message.start)
        if frame is not None:
            answer.attempts.append((frame, False))
        if message.gaps:
            answer.sent = node.queue.sent - sent
        if node.live and node.queue.sent > sent:
            answer.payload = node.live.take_sent()

    def _pause(self, message: Pause) -> Answer:
        now = message.time
        self._take_stamps(message.arrivals or {}, now)
        senders = self._senders
        tallies = {node.settings.name: node.take_tally(now) for node in senders}
        for order in message.orders:
            if isinstance(order, Join):
                self.nodes[order.name] = Node(self._read(order.settings), order, now)
                self._is_slotted = order.slot is not None
            elif isinstance(order, Set):
                self.nodes[order.name].change(self._read(order.settings), now)
            elif leaver := self.nodes.pop(order.name, None):
                leaver.log_queue(DROPPED_ROW)
        if message.orders:
            self._members = list(self.nodes.values())
            self._senders = [node for node in self._members if node.settings.has_traffic]
            self._live = {name: node.live for name, node in self.nodes.items() if node.live}
            self._any_silent = any(node.queue.silent for node in self._members)
        if message.last:
            for node in self._members:
                node.log_queue(QUEUED_ROW)
        packets = _take_packets(senders) or None
        answer = Answer(message.step, [], 0, tallies=tallies or None, packets=packets)
        return self._with_offers(answer, self._members)

    def _read(self, table: dict[str, Any]) -> NodeSettings:
        """Like nodes join one after the other, and only the first is checked."""
        others = table | {"name": None}
        if self._last_read is None or self._last_read[0] != others:
            self._last_read = others, self._check(table)
        return self._last_read[1].model_copy(update={"name": table["name"]})

    def _check(self, table: dict[str, Any]) -> NodeSettings:
        settings = validate(NodeSettings, table, "the medium's order")
        wanted = settings.algorithm
        if not wanted.is_custom or wanted.kind in self._policies:
            return settings
        # On another host, the same file lies in another folder.
        for kind in self._policies:
            if (own := wanted.model_copy(update={"kind": kind})).short_kind == wanted.short_kind:
                return settings.model_copy(update={"algorithm": own})
        raise InputError(
            f'node "{settings.name}" is to run the policy "{wanted.short_kind}". '
            "Name your copy of it, or a built-in algorithm, in a file given with --config"
        )

    def _with_offers(self, answer: Answer, nodes: list[Node]) -> Answer:
        answer.p = [0.0 if node.has_window else node.policy.p for node in nodes]
        answer.ticket = int(self._tickets.random() * TICKETS)
        if self._any_silent:
            answer.ready = [node.ready_time for node in nodes]
        if self._is_slotted:
            answer.window = [node.policy.window if node.has_window else 0.0 for node in nodes]
        return answer


def _take_packets(nodes: Sequence[Node]) -> dict[str, list[PacketRow]]:
    packets: dict[str, list[PacketRow]] = {}
    for node in nodes:
        if log := node.storage.log:
            packets.setdefault(node.settings.name, []).extend(log)
            log.clear()
    return packets
