"""A child process's end of the pipes to its launcher.

Its job arrives on standard input, where other users cannot read it. That pipe closes when the
launcher dies, by whatever means, and the child then ends too.
"""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import NoReturn, TypeVar

import msgspec

from csma_core.errors import CsmanetError

Job = TypeVar("Job")
_SHUTDOWN_SECONDS = 10


class ParentPipe:
    """Brings a job and commands from the launcher, and takes an error message back."""

    def __init__(self) -> None:
        # Private copies, so that a user's policy may print, and cannot read the launcher's pipe.
        self._commands = os.fdopen(os.dup(0), "rb")
        self._errors = os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def job(self, kind: type[Job]) -> Job:
        """Wait for the first line, which says what this process is to do."""
        if not (line := self._commands.readline()):
            sys.exit(1)
        return msgspec.json.decode(line, type=kind)

    def listen(self, on_command: Callable[[str], None]) -> None:
        """Call `on_command`, from a thread, with each further line, and with "stop" at the end."""

        def read() -> None:
            for line in self._commands:
                on_command(line.decode().strip())
            on_command("stop")
            time.sleep(_SHUTDOWN_SECONDS)
            os._exit(1)

        threading.Thread(target=read, daemon=True).start()

    def run(self, work: Callable[[], object]) -> NoReturn:
        """Do the work, tell the launcher why it failed if it did, and end the process."""
        message = None
        try:
            work()
        except CsmanetError as error:
            message = str(error)
        except Exception as error:
            traceback.print_exc()
            message = f"a process of the run failed: {error!r}"
        if message is not None:
            try:
                os.write(self._errors, message.encode(errors="replace")[:4000])
            except OSError:
                print(f"csmanet: {message}", file=sys.stderr)
        sys.stdout.flush()
        os._exit(message is not None)
