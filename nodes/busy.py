"""Telling the medium that a long step is getting on, so that the process is not counted as lost."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from csma_core.errors import CsmanetError
from csma_core.protocol.connection import Connection, Topics
from csma_core.protocol.link import Link, run_loop
from csma_core.protocol.messages import encode
from csma_core.protocol.parts import Busy

_INTERVAL = 0.15


class BusyReporter:
    """A thread that sends `Busy` while `step` stays the same and the count of `progress` rises.

    A frozen process sends nothing, and nor does one in an endless loop. The agent's own link stands
    still during a step, so the thread opens another when it first has something to say.
    """

    def __init__(
        self, connection: Connection, topics: Topics, peer: str, progress: Callable[[], int]
    ) -> None:
        self.step: int | None = None
        self._connection, self._progress = connection, progress
        self._inbox, self._outbox = topics.inbox(peer), topics.outbox(peer)
        self._last_step: int | None = None
        self._last_progress: int | None = None
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(_INTERVAL):
            if self._news():
                with suppress(CsmanetError):
                    run_loop(self._report())

    async def _report(self) -> None:
        def tick(_: float) -> None:
            if self._closed.is_set():
                link.stop()
            elif busy := self._news():
                link.send(self._outbox, encode(busy))

        async with Link(self._connection, [self._inbox]) as link:
            await link.serve(lambda topic, payload: None, tick, _INTERVAL)

    def _news(self) -> Busy | None:
        step, before = self.step, self._last_progress
        if step is None or step != self._last_step:
            self._last_step, self._last_progress = step, None
            return None
        self._last_progress = self._progress()
        return None if before in (None, self._last_progress) else Busy(step)
