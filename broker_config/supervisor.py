"""Run a command while its owner lives: `python -m broker_config.supervisor FOLDER COMMAND…`.

The owner holds the other end of standard input. When a byte arrives there, or it closes because the
owner has died, the command is killed and FOLDER is removed. Standard output gets the command's pid.
Standard error is left to the command alone, so it closes exactly when the command ends.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading


def _supervise(command: list[str]) -> None:
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    except OSError as error:
        sys.exit(f"{command[0]}: {error.strerror}")
    try:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        print(child.pid, flush=True)
        # Reaped at once, a command that was killed does not linger as a zombie.
        threading.Thread(target=child.wait, daemon=True).start()
        os.read(sys.stdin.fileno(), 1)
    finally:
        child.kill()
        child.wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        _supervise(sys.argv[2:])
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
