"""What the tests with real processes share."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from csmanet.launcher.deployment import Deployment

FOREIGN_NODE = Path(__file__).parents[1] / "live/foreign_node.py"


def on_mqtt(table, folder, pace=None, **deployment):
    """Play a scenario, without the summary or the report."""
    folder.mkdir()
    play(resolve(table, "test"), folder, "mqtt", pace=pace, deployment=Deployment(**deployment))
    return open_run(folder)


@contextmanager
def foreign_node(folder, name, gamma):
    """A node of protocol 1 in the run. It prints the `end` that it is sent."""
    command = [sys.executable, FOREIGN_NODE, folder / "guests/guest-1.json", name, str(gamma)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as node:
        try:
            yield node
        finally:
            node.kill()


def stopped(run):
    run.signal(signal.SIGINT)
    return run.end(130)


def happenings(summary):
    return [(event["kind"], event["name"]) for event in summary["events"]]
