"""Drawing a report's plots on several cores at once."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

# Forked workers share all that is loaded, so they cost no start-up. But only the command knows
# that its process has no user's threads, which a fork could leave holding a lock.
MAY_FORK = False
_MOST_WORKERS = 4


def share_out(
    work: Callable[[str], None],
    names: Sequence[str],
    starting: Callable[[str], None],
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """Call `work` for each name, which must only write files. `starting` hears of this process's.

    `meanwhile` is called here once this process has done its own share.
    What a worker fails at is done again here, so that errors and warnings are raised as usual.
    """
    cores = len(os.sched_getaffinity(0)) if MAY_FORK and sys.platform == "linux" else 1
    count = max(1, min(cores, len(names), _MOST_WORKERS))
    # This process takes the last share, which is the smallest.
    *shares, own = (list(names[first::count]) for first in range(count))
    workers: dict[int, list[str]] = {}

    def work_here(share: list[str]) -> None:
        for name in share:
            starting(name)
            work(name)

    try:
        for share in shares:
            try:
                workers[_fork(work, share)] = share
            except OSError:
                own += share
        work_here(own)
        meanwhile()
        for pid in list(workers):
            succeeded = _wait_for(pid)
            share = workers.pop(pid)
            if not succeeded:
                work_here(share)
    finally:
        for pid in workers:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            _wait_for(pid)


def _wait_for(pid: int) -> bool:
    """Whether the worker is known to have succeeded."""
    try:
        return os.waitpid(pid, 0)[1] == 0
    except ChildProcessError:  # our own parent had SIGCHLD ignored
        return False


def _fork(work: Callable[[str], None], share: list[str]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the progress bar's thread
        if pid := os.fork():
            return pid
    status = 1
    try:
        # The progress bar's streams take a lock, which its thread may have held at the fork.
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        with warnings.catch_warnings(record=True) as caught:
            for name in share:
                work(name)
        status = int(bool(caught))
    finally:
        os._exit(status)
