"""`csmanet watch`."""

from contextlib import suppress
from typing import Annotated

import typer

from csmanet.cli.options import RunFolder


def watch(
    run: RunFolder,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", show_default=False, help="Default: a free one."
        ),
    ] = 0,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not start a browser.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help='Print {"url": …} on one line, and keep serving.')
    ] = False,
) -> None:
    """Watch and steer a run in the browser. Ctrl-C ends the view, and the run goes on.

    Example: csmanet watch runs/first
    """
    import asyncio
    import json
    import threading

    from csma_core.run_folder.state import check_is_run
    from csmanet.launcher.interrupts import stopping_gently
    from csmanet.viewer.launch import check_installed, open_browser

    check_installed()
    check_is_run(run)
    from csmanet.viewer.server import Viewer

    viewer = Viewer(run, port)
    viewer.follow()
    stop = threading.Event()
    with suppress(KeyboardInterrupt), stopping_gently(stop.set):
        words = f"watch it at {viewer.url}\nCtrl-C ends the view"
        print(json.dumps({"url": viewer.url}) if as_json else words, flush=True)
        if not no_open:
            open_browser(viewer.ticket_url)
        asyncio.run(viewer.serve(until=stop.is_set))
