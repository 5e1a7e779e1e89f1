"""The medium's process, as the launcher starts it."""

import signal

from csma_core.process.jobs import MediumJob
from csma_core.process.parent_pipe import ParentPipe
from csma_core.protocol.link import run_loop
from medium.server import Server

parent_pipe = ParentPipe()
server = Server(parent_pipe.job(MediumJob))
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda *_: server.commands.append("stop"))
parent_pipe.listen(server.commands.append)
parent_pipe.run(lambda: run_loop(server.run()))
