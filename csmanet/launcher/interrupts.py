"""Ctrl-C and SIGTERM: the first asks for an orderly stop, and the second insists."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_TO_LEAVE_A_FINALISER = 0.05


def interrupt_without_fail() -> None:
    """Let SIGTERM raise KeyboardInterrupt, as Ctrl-C does, and let neither get lost.

    A signal may come while a finaliser runs, and Python discards what is raised there. So such a
    signal is sent again.
    """
    report = sys.unraisablehook

    def send_again(discarded: "sys.UnraisableHookArgs") -> None:
        if discarded.exc_type is KeyboardInterrupt:
            timer = threading.Timer(
                _SECONDS_TO_LEAVE_A_FINALISER, os.kill, (os.getpid(), signal.SIGTERM)
            )
            timer.daemon = True
            timer.start()
        else:
            report(discarded)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = send_again


@contextmanager
def stopping_gently(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` at the first signal, and raise KeyboardInterrupt at the next."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    asked = False

    def handle(*_: object) -> None:
        nonlocal asked
        if asked:
            raise KeyboardInterrupt
        asked = True
        stop()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
