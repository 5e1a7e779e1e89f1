"""The `mqtt` engine: a broker, a medium process and node processes, watched until the run ends."""

import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from broker_config.broker import Broker
from broker_config.credentials import write_connection
from csma_core.config.scenario import Scenario
from csma_core.errors import CsmanetError, warn
from csma_core.files import replacing, writing
from csma_core.process.jobs import FELL_BEHIND, MediumJob, NodeJob
from csma_core.protocol.connection import Connection
from csma_core.run_folder.records import BROKER_PID_FILE, GUESTS_FOLDER, STATE_FILE, RunState
from csma_core.run_folder.state import read_state
from csmanet.launcher.child import Child
from csmanet.launcher.deployment import Deployment, logins
from csmanet.launcher.live_nodes import live_names, namespaces
from nodes.agent import MEDIUM_IS_SILENT, new_peer

_POLL_SECONDS, _WATCH_SECONDS = 0.05, 0.25
_FROZEN_SECONDS = 10.0
# Without TCP_NODELAY, a packet waits for an acknowledgement that is delayed by 40 ms.
_DELAYED_ROUND, _ROUNDS_TO_JUDGE = 0.03, 20


class MqttEngine:
    """Starts the processes of a run, restarts its broker, and leaves none of them behind."""

    def __init__(
        self, scenario: Scenario, folder: Path, pace: float | None, deployment: Deployment
    ) -> None:
        self._scenario, self._folder = scenario, folder.absolute()
        self._pace, self._deployment = pace, deployment
        self._nodes: dict[str, Child] = {}
        self._notes_seen = 0
        self._hint_is_due = not deployment.starts_broker

    def run(self, stop: threading.Event, watch: Callable[[RunState], None]) -> None:
        """Record the run until it ends or `stop` is set, and show `watch` how it goes."""
        live = live_names(self._scenario)
        groups = self._deployment.groups([n for n in self._scenario.names if n not in live])
        with ExitStack() as stack:
            stack.callback(self._remove_live_files)
            ports = stack.enter_context(namespaces(live, self._deployment.namespaces))
            live_nodes = [*[None] * len(groups), *ports.items()]
            groups += [[name] for name in ports]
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
            for peer, connection, live_node in zip(peers, access.nodes, live_nodes, strict=True):
                node = Child("nodes", NodeJob(connection, peer, self._scenario.policies, live_node))
                self._nodes[peer] = stack.enter_context(closing(node))
            self._supervise(medium, access.broker, stop, watch)
            if message := medium.error_message():
                raise CsmanetError(message)

    def _supervise(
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
                cause = self._nodes.pop(peer).error_message() or ""
                medium.tell(f"lose {peer} {cause}")
                if cause.startswith(MEDIUM_IS_SILENT):
                    self._check_not_frozen(medium)
            if time.monotonic() >= watch_at and (state := read_state(self._folder)):
                watch(state)
                self._hint_if_delayed(state)
                self._warn_if_behind(state)
                watch_at = time.monotonic() + _WATCH_SECONDS

    def _check_not_frozen(self, medium: Child) -> None:
        """A medium that still works saves its state twice a second."""
        before = self._last_save()
        for _ in range(int(_FROZEN_SECONDS / _POLL_SECONDS)):
            if medium.has_ended(within=_POLL_SECONDS) or self._last_save() != before:
                return
        raise CsmanetError("the medium process stands still, and its nodes have given up on it")

    def _last_save(self) -> int | None:
        with suppress(OSError):
            return (self._folder / STATE_FILE).stat().st_mtime_ns
        return None

    def _warn_if_behind(self, state: RunState) -> None:
        for note in state.notes[self._notes_seen :]:
            if note.startswith(FELL_BEHIND):
                warn(note)
        self._notes_seen = len(state.notes)

    def _hint_if_delayed(self, state: RunState) -> None:
        """Judge the first rounds on a user's own broker, once."""
        if not self._hint_is_due or state.round < _ROUNDS_TO_JUDGE or not state.open_slice:
            return
        self._hint_is_due = False
        seconds = state.open_slice.seconds / state.open_slice.last_round
        keeps_pace = state.lateness is not None and state.lateness.mean < _DELAYED_ROUND
        if seconds > _DELAYED_ROUND and not keeps_pace:
            warn(
                f"a round takes {1000 * seconds:.0f} ms. Unless the broker is far away or the "
                "nodes are slow, it holds back small packets: turn on TCP_NODELAY there "
                "(`set_tcp_nodelay true` in mosquitto.conf)"
            )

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
