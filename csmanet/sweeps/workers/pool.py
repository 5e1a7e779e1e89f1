"""Jobs on the cores of this machine.

The pools of the standard library would run the caller's script again in every worker, put the
working directory on its path, and give up when one worker is killed.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Generator, Iterator
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

import msgspec

from csma_core.process.spawning import ONE_THREAD, python_module
from csmanet.sweeps.workers.messages import ATTEMPTS, Outcome, SweepJob, killed

_Replies = SimpleQueue[tuple["_Worker", bytes | None]]


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """A process that has one job at a time. Its last reply, once it has ended, is None."""

    def __init__(self, replies: _Replies, job: SweepJob, attempt: int = 1) -> None:
        self._scratch = tempfile.mkdtemp(prefix="csmanet-sweep-")
        self._process = subprocess.Popen(
            [*python_module("csmanet.sweeps.workers.worker"), self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,
        )
        Thread(target=self._listen, args=(replies,), daemon=True).start()
        self.give(job, attempt)

    def give(self, job: SweepJob, attempt: int = 1) -> None:
        assert self._process.stdin is not None
        self.job, self.attempt = job, attempt
        with suppress(OSError):  # It has died, which its last reply will tell.
            self._process.stdin.write(msgspec.json.encode(job) + b"\n")
            self._process.stdin.flush()

    def end(self) -> None:
        assert self._process.stdin is not None
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _listen(self, replies: _Replies) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    replies.put((self, line))
        replies.put((self, None))


def on_local_cores(jobs: Iterator[SweepJob], workers: int) -> Generator[Outcome]:
    """Outcomes as they come. Closing the generator ends the workers."""
    replies: _Replies = SimpleQueue()
    busy: set[_Worker] = set()
    try:
        while True:
            while len(busy) < workers and (job := next(jobs, None)):
                busy.add(_Worker(replies, job))
            if not busy:
                return
            worker, line = replies.get()
            if worker not in busy:
                continue
            if line and (job := next(jobs, None)):
                worker.give(job)
            else:
                worker.end()
                busy.remove(worker)
            if line:
                yield msgspec.json.decode(line, type=Outcome)
            elif worker.attempt < ATTEMPTS:
                busy.add(_Worker(replies, worker.job, worker.attempt + 1))
            else:
                yield killed(worker.job.point, worker.job.seed)
    finally:
        for worker in busy:
            worker.end()
