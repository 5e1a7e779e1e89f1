"""A child process's end of the pipes to its launcher.

Its job arrives on standard input, where other users cannot read it. That pipe closes when the
launcher dies, by whatever means, and the child then ends too.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn, TypeVar

import msgspec

from csma_core.errors import CsmanetError

Job = TypeVar("Job")
_LAST_WORDS_SECONDS = 10


class ParentPipe:
    def __init__(self) -> None:
        # Private copies, so that a user's policy may print, and cannot read the launcher's orders.
        self._orders = os.fdopen(os.dup(0), "rb")
        self._complaints = os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def job(self, kind: type[Job]) -> Job:
        if not (line := self._orders.readline()):
            sys.exit(1)
        return msgspec.json.decode(line, type=kind)

    def listen(self, obey: Callable[[str], None]) -> None:
        """Call `obey`, from a thread, with each further line, and with "stop" at the end."""

        def read() -> None:
            for line in self._orders:
                obey(line.decode().strip())
            obey("stop")
            time.sleep(_LAST_WORDS_SECONDS)
            os._exit(1)

        threading.Thread(target=read, daemon=True).start()

    def run(self, work: Callable[[], object]) -> NoReturn:
        """Do the work, tell the launcher why it failed if it did, and end the process."""
        status = 0
        try:
            work()
        except CsmanetError as error:
            status = 1
            try:
                os.write(self._complaints, str(error).encode()[:4000])
            except OSError:
                print(f"csmanet: {error}", file=sys.stderr)
        sys.stdout.flush()
        os._exit(status)
