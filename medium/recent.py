"""The last rounds of a run, unthinned, for the pictures that need one round after another."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csma_core.run_folder.records import Transmission
from medium.statistics import Rounds

_ROUNDS = 60
# On a graph many transmit at once, so a picture of some length takes more rounds.
_ROUNDS_FOR_A_NODE, _MOST_ROUNDS = 12, 3000
_WINNERS = 2**14


class _Part(NamedTuple):
    """Successive rounds that had the same members."""

    start: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    names: list[str]


class RecentRounds:
    """Keeps a bounded number of transmissions and, on a slotted channel, of winners."""

    def __init__(self, channel: str) -> None:
        self._channel, self._length = channel, _ROUNDS
        self._names: list[str] = []
        self._parts: deque[_Part] = deque()
        self._held = 0
        self._spoilt_starts: deque[float] = deque(maxlen=2 * _MOST_ROUNDS)
        self._winners = np.zeros(0, np.int64)

    def begin_phase(self, names: list[str]) -> None:
        """From now on, winners are places among these names."""
        self._names, self._winners = names, self._winners[:0]
        if self._channel == "graph":
            self._length = min(max(_ROUNDS, _ROUNDS_FOR_A_NODE * len(names)), _MOST_ROUNDS)

    def add(self, rounds: Rounds) -> None:
        """Take the next rounds. The arrays are not kept."""
        last = slice(-self._length, None)
        columns = (
            rounds.start[last].copy(),
            rounds.duration[last].copy(),
            rounds.winner[last].copy(),
        )
        self._parts.append(_Part(*columns, self._names))
        self._held += len(columns[0])
        while self._held - len(self._parts[0].start) >= self._length:
            self._held -= len(self._parts.popleft().start)
        if self._channel == "slotted":
            self._winners = np.append(self._winners, rounds.winner[rounds.winner >= 0])[-_WINNERS:]

    def add_spoilt(self, starts: NDArray[np.float64]) -> None:
        """Mark the turns that began at these times."""
        self._spoilt_starts.extend(starts[-2 * self._length :].tolist())

    def transmissions(self) -> list[Transmission]:
        """Oldest first."""
        spoilt = set(self._spoilt_starts)
        return [
            Transmission(
                start, duration, part.names[winner] if winner >= 0 else None, start in spoilt
            )
            for part in self._parts
            for start, duration, winner in zip(
                *(column.tolist() for column in part[:3]), strict=True
            )
        ][-self._length :]

    def last_winners(self) -> list[int]:
        """The places of the nodes that last got through, in the last phase."""
        return list(self._winners.tolist())
