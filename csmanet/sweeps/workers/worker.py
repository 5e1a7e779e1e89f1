"""A local worker process: jobs on standard input, outcomes on standard output, one a line."""

import os
import shutil
import signal
import sys
import traceback
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import BinaryIO


def main(scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's policy prints must stay out of the outcomes.
    jobs: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_work, args=(jobs, outcomes, scratch), daemon=True).start()
    # The input ends when the caller does, however it ends, and even in the middle of a job.
    for line in sys.stdin.buffer:
        jobs.put(line)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _work(jobs: SimpleQueue[bytes], outcomes: BinaryIO, scratch: Path) -> None:
    try:
        from csmanet.sweeps.workers.job import perform

        while True:
            outcome = perform(jobs.get(), scratch)
            sys.stdout.flush()
            outcomes.write(outcome + b"\n")
            outcomes.flush()
    except BrokenPipeError:
        return
    except BaseException:
        traceback.print_exc()
        os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
