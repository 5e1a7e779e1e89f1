"""A broker that is not ours: Mosquitto on loopback, open to anonymous clients."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

from tests.support.commands import until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def open_broker(folder):
    port, config = free_port(), folder / "open.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    process = subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL)
    try:
        until(lambda: _accepts(port))
        yield f"mqtt://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
