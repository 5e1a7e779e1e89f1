"""The paper's channel: all hear all, back-off is exponential, and nothing collides."""

from collections.abc import Collection

from csma_core.protocol.messages import Answer
from medium.channel import Channel, Grant
from medium.contention.race import NOBODY, race
from medium.statistics import RaceSums, SliceSums


class ExponentialChannel(Channel):
    """Grants itself to one node at a time. Timers have no memory, so each race is drawn afresh."""

    def open_slice(self, after_round: int, clock: float) -> SliceSums:
        return RaceSums(after_round, clock, len(self.names), self.backoff_rate)

    def _contend(self) -> Grant | None:
        p, ready = self.p.tolist(), self.ready.tolist()
        gap, winner = race(p, ready, self.clock, self.backoff_rate, self.stream, p.copy())
        return None if winner == NOBODY else Grant(self.clock + gap, self.idle_before + gap, winner)

    def _occupy(
        self, grant: Grant, answers: dict[str, Answer], lost: Collection[str]
    ) -> tuple[float, float]:
        answer = self._answer_of(grant.winner, answers, lost)
        duration = (answer and answer.duration) or 0.0
        return duration, grant.start + duration
