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
from csma_core.protocol.messages import TICKETS, Answer, Join, Pause, Round, Set
from nodes.node import Node


class Host:
    def __init__(self, policies: Sequence[str]) -> None:
        """`policies` are the users' own that may be loaded. An order can name no other code."""
        self._policies = policies
        self.nodes: dict[str, Node] = {}
        self.round = 0
        self.last_answer: Answer | None = None
        self._members: list[Node] = []
        self._any_silent = False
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
        idle = message.idle
        for node in self._members:
            node.observe_idle(idle)
        won = 0 <= holder < len(self._members)
        duration = self._members[holder].transmit(message.start) if won else None
        return self._answer(message.step, duration)

    def _pause(self, message: Pause) -> Answer:
        now = message.time
        tallies = {
            name: node.take_tally(now)
            for name, node in self.nodes.items()
            if node.settings.has_traffic
        }
        for order in message.orders:
            if not isinstance(order, Join | Set):
                self.nodes.pop(order.name, None)
                continue
            settings = self._read(order.settings)
            if isinstance(order, Join):
                self.nodes[order.name] = Node(settings, order.key, order.backoff_rate, now)
            else:
                self.nodes[order.name].change(settings, now)
        self._members = list(self.nodes.values())
        self._any_silent = any(node.queue.silent for node in self._members)
        answer = self._answer(message.step, None)
        answer.tallies = tallies or None
        return answer

    def _read(self, table: dict[str, Any]) -> NodeSettings:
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
