"""The `csmanet` command as a real process, and ways to wait on it that do not race."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from csma_core.run_folder.state import read_state

COMMAND = [sys.executable, "-P", "-m", "csmanet"]


def csmanet(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def until(condition, seconds=90):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
    return value


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def skip_unless_in_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def write_json(path, table):
    path.write_text(json.dumps(table))
    return path


class Background:
    """A command whose output goes to files, since its children may outlive it and hold a pipe."""

    def __init__(self, arguments, stem, prefix=()):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            command = [*prefix, *COMMAND, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=out, stderr=err, cwd=stem.parent)

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def output(self):
        return self._out.read_text() + self.stderr

    def signal(self, number):
        self.process.send_signal(number)

    def end(self, status=0):
        """Wait for the end, and give what it printed as JSON, if anything."""
        self.process.wait(200)
        assert "Traceback" not in self.stderr, self.stderr
        assert self.process.returncode == status, self.stderr
        text = self._out.read_text()
        return json.loads(text) if text.startswith("{") else None


class Emulation(Background):
    def __init__(self, arguments, folder: Path, prefix=()):
        super().__init__([*arguments, "--out", folder, "--json", "--no-report"], folder, prefix)
        self.folder = folder

    def wait_for(self, condition):
        def holds():
            assert self.process.poll() is None, self.stderr
            state = read_state(self.folder)
            return state if state and condition(state) else None

        return until(holds)

    def go_on(self, rounds):
        """Wait until that many more rounds are recorded."""
        goal = self.wait_for(lambda state: True).round + rounds
        return self.wait_for(lambda state: state.round >= goal)

    def pids(self):
        """By role, or for a node process by its first name."""
        processes = json.loads(csmanet("status", self.folder, "--json").stdout)["processes"]
        return {(each["names"] or [each["role"]])[0]: each["pid"] for each in processes}
