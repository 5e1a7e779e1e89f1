from itertools import count

import pytest

from tests.support.commands import Background, Emulation, write_json


@pytest.fixture
def started():
    commands = []
    yield commands
    for command in commands:
        command.process.kill()
        command.process.wait()


@pytest.fixture
def start(tmp_path, started):
    """Start any command in the background."""

    def start(*arguments, prefix=()):
        started.append(Background(arguments, tmp_path / f"command-{len(started)}", prefix))
        return started[-1]

    return start


@pytest.fixture
def emulate(tmp_path, started):
    """Start a scenario in the background, with `run` or with `medium`."""
    numbers = count(1)

    def emulate(table, *options, verb="run", prefix=()):
        number = next(numbers)
        file = write_json(tmp_path / f"scenario-{number}.json", table)
        started.append(Emulation([verb, file, *options], tmp_path / f"run-{number}", prefix))
        return started[-1]

    return emulate
