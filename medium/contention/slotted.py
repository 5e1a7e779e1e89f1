"""The slotted channel: nodes that start in the same slot collide."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from csma_core.config.medium import SlotTimes
from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import NEVER, Answer, Round
from csma_core.streams import uniform
from medium.channel import Channel, Grant, views
from medium.contention import slots
from medium.contention.race import NOBODY
from medium.contention.slots import Contenders, SlotCounts, Slots
from medium.statistics import SliceSums, SlotSums


class SlottedChannel(Channel):
    """Keeps the counters of the nodes that offer a window, and tells starters how they fared."""

    needs = frozenset({"slots"})

    def __init__(self, seed: int, backoff_rate: float, times: SlotTimes) -> None:
        super().__init__(seed, backoff_rate)
        self.slots = Slots(
            self.stream,
            backoff_rate,
            times.slot,
            times.difs,
            times.header,
            times.symbol,
            times.after_success,
            times.after_collision,
            busy_from=times.difs,  # so that no packet at the start finds the medium busy
        )
        self.nodes = Contenders._make(np.zeros((len(Contenders._fields), 0)))
        self._joiners: list[int] = []
        self._starters: list[int] = []
        self._allocate()

    def set_members(
        self, peer_of: dict[str, str], joiners: set[str], nodes: Mapping[str, NodeSettings]
    ) -> None:
        super().set_members(peer_of, joiners, nodes)
        self._joiners = np.flatnonzero(self._former_places < 0).tolist()
        self._allocate()

    def update(self, answers: dict[str, Answer]) -> None:
        super().update(answers)
        state, nodes = self.slots, self._nodes
        for node in self._starters:
            slots.draw_counter(state, nodes, self._counts, node)
        # An empty node's counter starts at 0. Saturated nodes would then all collide at once.
        for node in self._joiners:
            if nodes.ready[node] == 0:
                slots.draw_counter(state, nodes, self._counts, node)
                nodes.counter[node] += slots.slot_at(state, self.clock)
            else:
                nodes.spare[node] = uniform(self.stream)
        self._starters, self._joiners = [], []

    def announce(self, step: int) -> dict[str, Round]:
        assert self.grant is not None, "the channel is not held"
        if self.grant.winner != NOBODY:
            return super().announce(step)
        tickets = list(map(self._ticket_of, self._starting()))
        message = Round(step, self.round + 1, self.grant.start, self.grant.idle, NOBODY, tickets)
        return dict.fromkeys(self.places, message)

    def fits(self, peer: str, nodes: int, answer: Answer) -> bool:
        starters = (
            sum(self._seats[node][0] == peer for node in self._starting()) if self.grant else 0
        )
        windows = answer.window or [0.0] * nodes
        return (
            super().fits(peer, nodes, answer)
            and len(answer.attempts) == starters
            and len(windows) == nodes
            and all(
                window == 0 or (window >= 1 and p == 0)
                for window, p in zip(windows, answer.p, strict=True)
            )
        )

    def end_of_frame(self, grant: Grant, duration: float) -> float:
        return grant.start + duration - self.slots.after_success

    def offers(self) -> NDArray[np.float64]:
        return np.concatenate([self.p, self.window])

    def open_slice(self, after_round: int, clock: float) -> SliceSums:
        return SlotSums(after_round, clock, self.counts._asdict(), self.slots.slot)

    def _allocate(self) -> None:
        size, old = len(self.names), self.nodes
        counter, spare = self._kept(old.counter), self._kept(old.spare)
        scratch = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
        self.nodes = Contenders(self.p, self.window, self.ready, counter, spare, *scratch)
        self.counts = SlotCounts._make(np.zeros((len(SlotCounts._fields), size)))
        self._nodes, self._counts = views(self.nodes), views(self.counts)

    def _starting(self) -> list[int]:
        starters: list[int] = self._nodes.starters[: self.slots.starters].tolist()
        return starters

    def _take_offer(self, place: int, answer: Answer) -> None:
        super()._take_offer(place, answer)
        self.window[place] = answer.window[0] if answer.window else 0.0

    def _take_offers(self, places: slice | list[int], answer: Answer) -> None:
        super()._take_offers(places, answer)
        self.window[places] = answer.window or 0.0

    def _contend(self) -> Grant | None:
        state = self.slots
        if (start := slots.contend(state, self._nodes, self.clock)) >= NEVER:
            return None
        winner = self._nodes.starters[0] if state.starters == 1 else NOBODY
        return Grant(start, state.idle_slots * state.slot, winner)

    def _occupy(
        self, grant: Grant, answers: dict[str, Answer], lost: Collection[str]
    ) -> tuple[float, float]:
        turn = longest = 0.0
        self._starters = self._starting()
        attempts = {peer: iter(answer.attempts) for peer, answer in answers.items()}
        # A peer lists its attempts in the order of its nodes.
        for node in sorted(self._starters):
            peer = self._seats[node][0]
            frame, discarded = next(attempts[peer]) if peer in attempts else (0.0, False)
            if answer := self._answer_of(node, answers, lost):
                turn, longest = answer.duration or 0.0, max(longest, frame)
                self._counts.discarded[node] += discarded
        busy = slots.occupy(self.slots, self._nodes, self._counts, grant.start, turn, longest)
        return busy, self.slots.origin
