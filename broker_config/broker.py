"""A broker of our own: its own process, a login for each client, and nothing left behind."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from broker_config.credentials import new_passwords, write_password_file
from broker_config.listener import Listener, PortInUseError
from broker_config.mosquitto import find_mosquitto, write_mosquitto_files
from broker_config.process import SupervisedProcess
from csma_core.errors import CsmanetError, InputError
from csma_core.process.spawning import python_module
from csma_core.protocol.connection import Connection

KINDS = ("auto", "embedded", "mosquitto")
PORT_ATTEMPTS = 5


class Broker:
    """An MQTT broker of our own. Entering starts it, and returns once it accepts connections.

    `medium` is always a login. Passwords are random, but for those given in `passwords`.
    `kind` ends up as "embedded" or "mosquitto", and `pid` is the process that serves MQTT.
    """

    pid: int

    def __init__(
        self,
        kind: str,
        logins: Sequence[str],
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        certificate: Path | None = None,
        key: Path | None = None,
        ca: Path | None = None,
        passwords: Mapping[str, str] | None = None,
    ) -> None:
        if kind not in KINDS:
            raise InputError(f"unknown kind of broker {kind!r}. Use one of {', '.join(KINDS)}")
        self._mosquitto = None if kind == "embedded" else find_mosquitto()
        if kind == "mosquitto" and self._mosquitto is None:
            raise CsmanetError(
                "Mosquitto is not installed. Install it (apt install mosquitto, or brew install "
                "mosquitto), or use the embedded broker"
            )
        self.kind = "mosquitto" if self._mosquitto else "embedded"
        self.listener = Listener(host, port, certificate, key, ca)
        self._passwords = {**new_passwords(logins), **(passwords or {})}
        self._process: SupervisedProcess | None = None

    def __enter__(self) -> Self:
        spare_attempts = 0 if self.listener.port else PORT_ATTEMPTS - 1
        wanted = self.listener.port
        while True:
            self.listener.port = wanted or self.listener.free_port()
            try:
                self._start()
            except PortInUseError:
                if not spare_attempts:
                    raise
                spare_attempts -= 1
            else:
                return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def connection(self, login: str) -> Connection:
        """How `login` reaches this broker."""
        return self.listener.connection(login, self._passwords[login])

    def alive(self) -> bool:
        """Whether the broker's process still runs."""
        return self._process is not None and self._process.alive()

    def restart(self) -> None:
        """Serve again on the same port with the same passwords, whatever became of the process."""
        self.stop()
        self._start()

    def stop(self) -> None:
        """End the process, even a frozen one, and remove its files."""
        process, self._process = self._process, None
        if process is not None:
            process.stop()

    def _start(self) -> None:
        self._process = process = self._spawn()
        try:
            pid = process.wait_until_ready()
        except BaseException:
            self.stop()
            raise
        if pid is None:
            self.stop()
            self.listener.free_port(self.listener.port)  # Names the commonest cause, if it is that.
            said = process.stderr_tail() or "  nothing"
            raise CsmanetError(f"the {self.kind} broker did not start. It said:\n{said}")
        self.pid = pid

    def _spawn(self) -> SupervisedProcess:
        try:
            folder = Path(tempfile.mkdtemp(prefix="csmanet-broker-"))
            try:
                return SupervisedProcess(self._prepare(folder), folder)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
        except OSError as error:
            raise CsmanetError(f"cannot start the {self.kind} broker: {error}") from None

    def _prepare(self, folder: Path) -> list[str]:
        """Write the broker's files, and return its command line."""
        listener = self.listener
        if self._mosquitto:
            configuration = write_mosquitto_files(folder, listener, self._passwords)
            return [self._mosquitto, "-c", str(configuration)]
        arguments = [write_password_file(folder, self._passwords), listener.address, listener.port]
        if listener.tls:
            arguments += [listener.tls.certificate, listener.tls.key]
        return [*python_module("broker_config.embedded"), *map(str, arguments)]
