"""A node process, as the launcher starts it."""

import signal

from csma_core.process.jobs import NodeJob
from csma_core.process.parent_pipe import ParentPipe
from csma_core.protocol.link import run_loop
from nodes.agent import Agent
from nodes.ports.bridge import open_bridge


def _take_part(job: NodeJob) -> None:
    with open_bridge(*job.live or ("", None)) as bridge:
        agent = Agent(job.connection, job.peer, job.policies, bridge=bridge)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: agent.leave())
        run_loop(agent.run())


parent_pipe = ParentPipe()
job = parent_pipe.job(NodeJob)
# Without its launcher, the process still has a few seconds to hand in its last tallies.
parent_pipe.listen(lambda command: None)
parent_pipe.run(lambda: _take_part(job))
