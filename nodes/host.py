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
from csma_core.protocol.messages import TICKETS, Answer, Join, PacketRow, Pause, Round, Set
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
        self._any_silent = False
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
        elif last is not None and self._members and message.round == self.round + 1:
            self.last_answer = self._round(message, message.ticket - last.ticket)
        else:
            return None
        self.round = message.round
        return self.last_answer

    def progress(self) -> int:
        """A count that rises while a step is worked on. Another thread may ask for it."""
        nodes = list(self.nodes.values())
        return len(nodes) + sum(node.queue.offered + node.queue.sent for node in nodes)

    def _round(self, message: Round, holder: int) -> Answer:
        idle, members = message.idle, self._members
        for node in members:
            node.observe_idle(idle)
        if not 0 <= holder < len(members):
            return self._answer(message.step, None)
        winner = members[holder]
        answer = self._answer(message.step, winner.transmit(message.start))
        if winner.storage.log:
            answer.packets = _take_packets([winner])
        return answer

    def _pause(self, message: Pause) -> Answer:
        now = message.time
        senders = [node for node in self._members if node.settings.has_traffic]
        tallies = {node.settings.name: node.take_tally(now) for node in senders}
        for order in message.orders:
            if isinstance(order, Join):
                self.nodes[order.name] = Node(self._read(order.settings), order, now)
            elif isinstance(order, Set):
                self.nodes[order.name].change(self._read(order.settings), now)
            elif leaver := self.nodes.pop(order.name, None):
                leaver.log_queue(DROPPED_ROW)
        if message.orders:
            self._members = list(self.nodes.values())
            self._any_silent = any(node.queue.silent for node in self._members)
        if message.last:
            for node in self._members:
                node.log_queue(QUEUED_ROW)
        answer = self._answer(message.step, None)
        answer.tallies, answer.packets = tallies or None, _take_packets(senders) or None
        return answer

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

    def _answer(self, step: int, duration: float | None) -> Answer:
        return Answer(
            step,
            [node.policy.p for node in self._members],
            int(self._tickets.random() * TICKETS),
            duration,
            [node.ready_time for node in self._members] if self._any_silent else None,
        )


def _take_packets(nodes: Sequence[Node]) -> dict[str, list[PacketRow]]:
    packets: dict[str, list[PacketRow]] = {}
    for node in nodes:
        if log := node.storage.log:
            packets.setdefault(node.settings.name, []).extend(log)
            log.clear()
    return packets
