"""The medium's process, as the launcher starts it."""

import signal

from csma_core.process.jobs import MediumJob
from csma_core.process.parent_pipe import Lifeline
from csma_core.protocol.link import run_loop
from medium.server import Server

lifeline = Lifeline()
server = Server(lifeline.job(MediumJob))
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda *_: server.orders.append("stop"))
lifeline.listen(server.orders.append)
lifeline.run(lambda: run_loop(server.run()))
