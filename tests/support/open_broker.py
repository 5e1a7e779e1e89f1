"""A broker that is not ours: Mosquitto on loopback, open to anonymous clients."""

import socket
import subprocess
from contextlib import contextmanager

from broker_config.mosquitto import find_mosquitto
from tests.support.commands import until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def open_broker(folder, *settings, nodelay=True):
    port, config = free_port(), folder / "open.conf"
    lines = ["allow_anonymous true", *settings, *["set_tcp_nodelay true"] * nodelay]
    config.write_text("\n".join([*lines, f"listener {port} 127.0.0.1\n"]))
    process = subprocess.Popen([find_mosquitto(), "-c", config], stderr=subprocess.DEVNULL)
    try:
        until(lambda: _accepts(port))
        yield f"mqtt://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
