"""Starting the live view: by itself, or in a process of its own beside a run."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from csma_core.errors import CsmanetError, InputError
from csma_core.process.spawning import ONE_THREAD, python_module


def check_installed() -> None:
    """Refuse to go on without the extra `watch`."""
    if not (find_spec("bokeh") and find_spec("tornado")):
        raise InputError(
            'the live view needs the extra "watch". Install it from csmanet\'s source folder, '
            'with: pip install ".[watch]"'
        )


def open_browser(url: str) -> bool:
    """Say whether there may be one. Without a screen, a text browser would take the terminal."""
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if sys.platform == "linux" and not has_screen:
        return False
    # In a process of its own, a browser can neither print here nor be hit by Ctrl-C.
    quiet = subprocess.DEVNULL
    command = [*python_module("webbrowser"), "-t", url]
    opener = subprocess.Popen(
        command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
    )
    threading.Thread(target=opener.wait, daemon=True).start()
    return True


@contextmanager
def beside_run(folder: Path) -> Iterator[None]:
    """Serve the view of a run that is about to start, and open it in a browser.

    The server has its own process, so it never holds the run's interpreter lock. It ends once its
    pages have shown the end of the run.
    """
    with subprocess.Popen(
        [*python_module("csmanet.viewer"), str(folder.absolute())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD,
        start_new_session=True,
    ) as server:
        assert server.stdin and server.stdout
        try:
            if not (url := server.stdout.readline().strip()):
                raise CsmanetError("the live view could not start")
            print(f"watch it at {url}", file=sys.stderr)
            yield
        except KeyboardInterrupt:
            server.kill()
            raise
        finally:
            server.stdin.close()
            with suppress(KeyboardInterrupt):
                server.wait()
            server.kill()
