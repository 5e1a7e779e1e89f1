"""One life of a broker's process, seen from its owner. `supervisor` is the other side."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO

from csma_core.process.spawning import python_module

START_SECONDS = 60.0
STOP_SECONDS = 2.0
# What each broker says once it listens. A test connection would not tell as much: it might reach
# another program that took the port.
READY = re.compile(r"(mosquitto|amqtt) version \S+ running")


class SupervisedProcess:
    """Runs `command` in a session of its own. It and `folder` go when the owner does."""

    def __init__(self, command: list[str], folder: Path) -> None:
        self._folder = folder
        self._supervisor = subprocess.Popen(
            [*python_module("broker_config.supervisor"), str(folder), *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._last_lines: deque[str] = deque(maxlen=10)
        self._ready = False
        self._ready_or_ended = threading.Event()
        self._reader = threading.Thread(
            target=self._read, args=[self._supervisor.stderr], daemon=True
        )
        self._reader.start()

    def wait_until_ready(self) -> int | None:
        """The command's pid, or None if it ended or hung before it listened."""
        assert self._supervisor.stdout is not None
        self._ready_or_ended.wait(START_SECONDS)
        return int(self._supervisor.stdout.readline()) if self._ready else None

    def alive(self) -> bool:
        """Whether the command still runs."""
        return self._reader.is_alive()

    def stderr_tail(self) -> str:
        """The command's last lines of output, indented."""
        return "\n".join(f"  {line}" for line in list(self._last_lines))

    def stop(self) -> None:
        """End the command, even a frozen one, and remove the folder."""
        assert self._supervisor.stdin is not None and self._supervisor.stdout is not None
        # Closing the pipe is not enough: a fork of the owner may hold it open too.
        with suppress(OSError), self._supervisor.stdin as pipe:
            pipe.write(b"\n")
        with suppress(subprocess.TimeoutExpired):
            self._supervisor.wait(STOP_SECONDS)
        if self._supervisor.returncode != 0 and sys.platform != "win32":
            # The supervisor itself was killed or frozen, so its work is left to do.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._supervisor.pid, signal.SIGKILL)
            self._supervisor.wait()
        self._reader.join(STOP_SECONDS)
        self._supervisor.stdout.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _read(self, output: IO[bytes]) -> None:
        with output:
            for raw in output:
                line = raw.decode(errors="replace").rstrip()
                self._last_lines.append(line)
                if READY.fullmatch(line):
                    self._ready = True
                    self._ready_or_ended.set()
        self._ready_or_ended.set()
