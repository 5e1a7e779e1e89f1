"""Steering a run while it goes: requests and replies are small files in its folder.

So steering works on every engine, and is open to whoever may write to the folder, and to no login
of the broker. A request is `{"set": {...}}`, `{"leave": name}` or `{"join": {...}}`, as in a
scenario's events, or `{"stop": true}`.
"""

import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from csma_core import limits
from csma_core.errors import CsmanetError, InputError
from csma_core.files import replacing, writing
from csma_core.run_folder.state import check_is_run, is_live

CONTROL_FOLDER = "control"
# Seconds between two looks into the folder, on either side.
POLL_INTERVAL = 0.05
_REQUEST, _REPLY = ".request", ".reply"
STOPPING = "The run is stopping."


class _Reply(msgspec.Struct):
    """The medium's answer to a request."""

    done: bool
    text: str


def steer(folder: Path, request: dict[str, Any], timeout: float = 15.0) -> str:
    """Ask a running network for a change, and return a sentence that says what happened.

    A request that is refused raises `InputError` with the reason, and has changed nothing.
    """
    check_is_run(folder)
    if not is_live(folder):
        raise InputError(f"{folder}: the run has ended")
    box = folder / CONTROL_FOLDER
    asked = box / f"{time.time_ns():020}-{secrets.token_hex(4)}{_REQUEST}"
    with writing(box):
        box.mkdir(mode=0o700, exist_ok=True)
    with replacing(asked) as draft:
        draft.write_bytes(msgspec.json.encode(request))
    try:
        reply = _await_reply(folder, asked.with_suffix(_REPLY), time.monotonic() + timeout)
    finally:
        was_taken = not _remove(asked)
    if reply is not None:
        if not reply.done:
            raise InputError(reply.text)
        return reply.text
    if not is_live(folder):
        with suppress(OSError):
            box.rmdir()
        if "stop" in request:
            return STOPPING
        raise InputError(f"{folder}: the run ended before it replied. Its summary lists its events")
    if was_taken:
        return "The change was accepted, and takes effect once the run gets to its next pause."
    raise CsmanetError(f"{folder}: the run gave no reply in {timeout:g} s. Nothing was changed")


def _await_reply(folder: Path, path: Path, deadline: float) -> _Reply | None:
    while True:
        is_over = not is_live(folder) or time.monotonic() >= deadline
        with suppress(OSError, msgspec.DecodeError):
            reply = msgspec.json.decode(path.read_bytes(), type=_Reply)
            _remove(path)
            return reply
        if is_over:
            return None
        time.sleep(POLL_INTERVAL)


def _remove(path: Path) -> bool:
    """Whether the file was there. Of two processes that remove it, only one is told so."""
    try:
        path.unlink()
    except OSError:
        return False
    return True


class RequestBox:
    """The run's side: it takes each request once, in the order in which they were made."""

    def __init__(self, folder: Path) -> None:
        self._box = folder / CONTROL_FOLDER

    def take(self) -> list[tuple[str, Any]]:
        """The id and the content of each new request. A damaged one has the content None."""
        try:
            paths = sorted(path for path in self._box.iterdir() if path.suffix == _REQUEST)
        except OSError:
            return []
        requests = []
        for path in paths:
            content = None
            with suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
                if path.is_file() and path.stat().st_size <= limits.MESSAGE_BYTES:
                    content = msgspec.json.decode(path.read_bytes())
            if _remove(path):
                requests.append((path.stem, content))
        return requests

    def reply(self, request_id: str, done: bool, text: str) -> None:
        """Tell the asker what happened. A failure to do so is no reason to end the run."""
        with suppress(CsmanetError), replacing(self._box / f"{request_id}{_REPLY}") as draft:
            draft.write_bytes(msgspec.json.encode(_Reply(done, text)))
