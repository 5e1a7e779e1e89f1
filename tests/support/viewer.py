"""The live view's server in a thread, and a client that speaks as its page does."""

import asyncio
import json
import threading
from contextlib import contextmanager

from websockets.sync.client import connect

from csma_core.config.scenario import resolve
from csmanet.engines.dispatch import play
from csmanet.viewer.follower import Follower
from csmanet.viewer.frames.frame import Frames, View
from csmanet.viewer.server import Viewer
from tests.support.commands import until

TWO = {
    "seed": 1,
    "algorithm": {"M": 35, "step": "1/2000"},
    "nodes": [{"name": "a", "gamma": 0.1}, {"name": "b", "gamma": 0.05}],
}


def finished(table, folder):
    folder.mkdir()
    play(resolve(table, "test"), folder, "local")
    return folder


@contextmanager
def running(table, folder, pace=0.001):
    """A run in a thread, which is stopped at the end of the block."""
    folder.mkdir()
    stop = threading.Event()
    job = resolve(table, "test"), folder, "local", stop, lambda state: None, pace
    thread = threading.Thread(target=play, args=job)
    thread.start()
    try:
        until((folder / "run.json").exists)
        yield folder
    finally:
        stop.set()
        thread.join()


def final_frame(folder, **view):
    frames = Frames(Follower(folder))
    until(lambda: frames.refresh() or frames.is_final)
    return frames.frame(View(**view))


@contextmanager
def serving(folder):
    viewer, done = Viewer(folder), threading.Event()
    thread = threading.Thread(target=lambda: asyncio.run(viewer.serve(done.is_set)))
    thread.start()
    try:
        yield viewer
    finally:
        done.set()
        thread.join()


def socket_to(url, **options):
    address = url.replace("http", "ws", 1) + "socket"
    return connect(address, proxy=None, open_timeout=60, max_size=None, **options)


class Client:
    def __init__(self, socket):
        self.socket = socket

    def _ask(self, message, *answers):
        self.socket.send(json.dumps(message))
        while (answer := json.loads(self.socket.recv(90)))["type"] not in answers:
            pass
        return answer

    def frame(self, condition=lambda frame: True, **view):
        """The first frame that meets the condition."""

        def met():
            frame = self._ask({"type": "view", **view}, "frame", "unchanged")
            return frame["type"] == "frame" and condition(frame) and frame

        return until(met)

    def form(self, action, node="", **values):
        form = {"type": "form", "id": 1, "action": action, "name": node, "values": values}
        return self._ask(form, "reply")


@contextmanager
def client(url):
    with socket_to(url) as socket:
        yield Client(socket)


def column(frame, label):
    """A column of the table of nodes, by name."""
    table = frame["table"]
    if label not in table["columns"]:
        return {}
    return {row["name"]: row["values"][table["columns"].index(label)] for row in table["rows"]}
