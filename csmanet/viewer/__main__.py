"""The server of `run --watch`. It prints its address, and winds up when its input closes."""

import asyncio
import math
import os
import sys
import threading
import time
from pathlib import Path

from csma_core.errors import CsmanetError
from csmanet.viewer.launch import open_browser
from csmanet.viewer.server import Viewer

# A short run may end before the browser has started.
_SECONDS_FOR_A_BROWSER, _SECONDS_FOR_THE_LAST_FRAME = 15.0, 10.0


def main() -> None:
    viewer = Viewer(Path(sys.argv[1]))
    print(viewer.url, flush=True)
    browser_due = time.monotonic() + _SECONDS_FOR_A_BROWSER * open_browser(viewer.ticket_url)
    run_ended = math.inf

    def await_end() -> None:
        nonlocal run_ended
        os.read(0, 1)
        run_ended = time.monotonic()

    def is_done() -> bool:
        now = time.monotonic()
        if now < run_ended or (viewer.frames and not viewer.was_seen and now < browser_due):
            return False
        is_late = now > max(run_ended, browser_due) + _SECONDS_FOR_THE_LAST_FRAME
        return is_late or not viewer.frames or all(page.has_final_frame for page in viewer.pages)

    threading.Thread(target=await_end, daemon=True).start()
    try:
        asyncio.run(viewer.serve(is_done))
    except CsmanetError as error:
        sys.exit(f"csmanet: the live view has ended: {error}")


if __name__ == "__main__":
    main()
