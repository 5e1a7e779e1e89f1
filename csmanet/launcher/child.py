"""The launcher's end of a child process. `csma_core.process.parent_pipe` is the other."""

import os
import subprocess
import threading
from contextlib import suppress
from queue import SimpleQueue

import msgspec

from csma_core.errors import CsmanetError
from csma_core.process.spawning import ONE_THREAD, python_module


class Child:
    """A process that runs `module` on a job. It ends when it is closed, or when we do."""

    def __init__(self, module: str, job: msgspec.Struct) -> None:
        # The medium names a node's process when it passes the message on.
        self._who = "the medium process" if module == "medium" else "it"
        inherited = {key: value for key, value in os.environ.items() if key != "CSMANET_PASSWORD"}
        try:
            self._process = subprocess.Popen(
                python_module(module),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=inherited | ONE_THREAD,
                # Ctrl-C goes to the launcher alone, which then stops the run in good order.
                start_new_session=True,
            )
        except OSError as error:
            raise CsmanetError(f"cannot start another process: {error.strerror}") from None
        # A child that is slow to read must not hold up the launcher.
        self._lines: SimpleQueue[bytes | None] = SimpleQueue()
        threading.Thread(target=self._feed, daemon=True).start()
        self._lines.put(msgspec.json.encode(job))

    def tell(self, command: str) -> None:
        """Send one line, without waiting for it to be read."""
        self._lines.put(command.replace("\n", " ").encode())

    def has_ended(self, within: float = 0.0) -> bool:
        """Whether the process has ended, or does so `within` that many seconds."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(within)
        return self._process.returncode is not None

    def error_message(self) -> str | None:
        """Why a child that has ended failed, if it did."""
        assert self._process.stdout is not None
        if (status := self._process.returncode) == 0:
            return None
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        said = self._process.stdout.read().decode(errors="replace") if status > 0 else ""
        return said or f"{self._who} {ending}"

    def close(self) -> None:
        """Kill the process if it still runs."""
        assert self._process.stdout is not None
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()
        self._lines.put(None)

    def _feed(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            while (line := self._lines.get()) is not None:
                pipe.write(line + b"\n")
                pipe.flush()
