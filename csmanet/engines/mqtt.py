"""The `mqtt` engine: a broker, a medium process and node processes, minded until the run ends."""

import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from broker_config.broker import Broker
from broker_config.credentials import write_connection
from csma_core.config.scenario import Scenario
from csma_core.errors import CsmanetError
from csma_core.files import replacing, writing
from csma_core.process.jobs import MediumJob, NodeJob
from csma_core.protocol.connection import Connection
from csma_core.run_folder.records import BROKER_PID_FILE, GUESTS_FOLDER, RunState
from csma_core.run_folder.state import read_state
from csmanet.launcher.child import Child
from csmanet.launcher.deployment import Deployment, logins
from nodes.agent import new_peer

_POLL_SECONDS, _WATCH_SECONDS = 0.05, 0.25


class MqttEngine:
    def __init__(
        self, scenario: Scenario, folder: Path, pace: float | None, deployment: Deployment
    ) -> None:
        self._scenario, self._folder = scenario, folder.absolute()
        self._pace, self._deployment = pace, deployment
        self._nodes: dict[str, Child] = {}
        self._first_complaint: str | None = None

    def run(self, stop: threading.Event, watch: Callable[[RunState], None]) -> None:
        groups = self._deployment.groups(self._scenario.names)
        with ExitStack() as stack:
            stack.callback(self._remove_live_files)
            access = stack.enter_context(logins(self._deployment, len(groups)))
            self._invite_guests(access.guests)
            peers = [new_peer(connection) for connection in access.nodes]
            placement = {
                name: peer for peer, group in zip(peers, groups, strict=True) for name in group
            }
            job = MediumJob(
                access.medium,
                self._scenario.model_dump(mode="json", exclude_none=True),
                str(self._folder),
                placement,
                self._deployment.timeout,
                self._pace,
            )
            medium = stack.enter_context(closing(Child("medium", job)))
            for peer, connection in zip(peers, access.nodes, strict=True):
                node = Child("nodes", NodeJob(connection, peer, self._scenario.policies))
                self._nodes[peer] = stack.enter_context(closing(node))
            self._mind(medium, access.broker, stop, watch)
            complaint = medium.complaint()
        state = read_state(self._folder)
        if state and state.status == "failed" and state.round == 0:
            complaint = complaint or self._first_complaint
        if complaint:
            raise CsmanetError(complaint)

    def _mind(
        self,
        medium: Child,
        broker: Broker | None,
        stop: threading.Event,
        watch: Callable[[RunState], None],
    ) -> None:
        if broker:
            self._note_pid(broker)
        watch_at = 0.0
        while not medium.has_ended(within=_POLL_SECONDS):
            if stop.is_set():
                medium.tell("stop")
            if broker and not broker.alive():
                broker.restart()
                self._note_pid(broker)
            for peer in [peer for peer, node in self._nodes.items() if node.has_ended()]:
                complaint = self._nodes.pop(peer).complaint()
                self._first_complaint = self._first_complaint or complaint
                medium.tell(f"lose {peer}")
            if time.monotonic() >= watch_at and (state := read_state(self._folder)):
                watch(state)
                watch_at = time.monotonic() + _WATCH_SECONDS

    def _invite_guests(self, guests: list[Connection]) -> None:
        with writing(folder := self._folder / GUESTS_FOLDER):
            folder.mkdir(mode=0o700)
            for number, connection in enumerate(guests, 1):
                write_connection(folder / f"guest-{number}.json", connection)

    def _note_pid(self, broker: Broker) -> None:
        with replacing(self._folder / BROKER_PID_FILE) as draft:
            draft.write_text(str(broker.pid))

    def _remove_live_files(self) -> None:
        shutil.rmtree(self._folder / GUESTS_FOLDER, ignore_errors=True)
        with suppress(OSError):
            (self._folder / BROKER_PID_FILE).unlink()
