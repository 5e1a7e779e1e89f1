"""A signal ends a command wherever it strikes."""

import subprocess
import sys

import pytest

# Python discards an exception that is raised in a finaliser.
SCRIPT = """
import signal, time
import csmanet.cli

class Garbage:
    def __del__(self):
        {trouble}

@csmanet.cli.app.command()
def wait():
    Garbage()
    time.sleep({seconds})

signal.signal(signal.SIGINT, signal.default_int_handler)
csmanet.cli.main()
"""


def wait_after(trouble, seconds):
    command = sys.executable, "-c", SCRIPT.format(trouble=trouble, seconds=seconds), "wait"
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_that_strikes_in_a_finaliser_is_not_lost(name):
    done = wait_after(f"signal.raise_signal(signal.{name})", seconds=30)
    assert (done.returncode, done.stderr) == (130, "")


def test_another_error_in_a_finaliser_is_shown_and_ends_nothing():
    done = wait_after("raise ValueError('untidy')", seconds=0.2)
    assert done.returncode == 0
    assert "ValueError: untidy" in done.stderr
