"""The `local` engine: the medium and all nodes in this process, with messages passed by hand."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from csma_core.config.scenario import Scenario
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import FEATURES, PROTOCOL, Hello, Round
from csma_core.run_folder.control import POLL_INTERVAL
from csma_core.run_folder.records import RunState
from medium.director import Director
from medium.pacing import Pacer
from medium.recorder import SAVE_INTERVAL, Recorder
from nodes.host import Host

_PEER = "local"


class LocalEngine:
    """Joins a `Director` to one `Host` that has all the nodes."""

    name = "local"

    def __init__(self, scenario: Scenario, folder: Path, pace: float | None = None) -> None:
        self.host = Host(scenario.policies)
        self.recorder = Recorder(folder, scenario, self.name)
        self.director = Director(scenario, dict.fromkeys(scenario.names, _PEER), self.recorder)
        self.director.receive(_PEER, Hello(PROTOCOL, features=list(FEATURES)))
        self._pacer = Pacer(pace, self.director) if pace else None

    def run(self, stop: threading.Event, watch: Callable[[RunState], None]) -> None:
        """Play to the end, or until `stop` is set. `watch` is called after each save."""
        with closing(self.recorder):
            self._play(stop, watch)
            # Let go of the nodes: with many, sealing needs about as much memory as they hold.
            self.__dict__ = {"director": self.director, "recorder": self.recorder}
            self.director.finish()

    def _play(self, stop: threading.Event, watch: Callable[[RunState], None]) -> None:
        director, poll_at, save_at = self.director, 0.0, 0.0
        while director.outcome is None:
            if stop.is_set():
                director.stop()
            try:
                self.step()
            except CsmanetError as error:
                director.fail(str(error))
            if (now := time.monotonic()) < poll_at:
                continue
            director.take_requests()
            if now >= save_at:
                director.save()
                watch(self.recorder.state)
                save_at = time.monotonic() + SAVE_INTERVAL
            poll_at = time.monotonic() + POLL_INTERVAL

    def step(self) -> None:
        """Play the next round or pause, or wait a while for its time."""
        pacer = self._pacer
        if step := pacer.advance() if pacer else self.director.advance():
            answer = self.host.receive(step if isinstance(step, Round) else step[_PEER])
            assert answer is not None
            self.director.receive(_PEER, answer)
        elif step is None and pacer and self.director.outcome is None:
            time.sleep(min(pacer.wait(), POLL_INTERVAL))
