import os
import sys
import warnings

import pytest

from analysis.report import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(workers, "MAY_FORK", True)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})


def done_by(folder, first=lambda name: None):
    """The processes that did each of five jobs."""

    def work(name):
        first(name)
        with (folder / name).open("a") as file:
            print(os.getpid(), file=file)

    workers.share_out(work, "abcde", lambda name: None)
    return {name: [*map(int, (folder / name).read_text().split())] for name in "abcde"}


def test_each_job_is_done_once_and_every_core_gets_some(tmp_path):
    pids = [pid for some in done_by(tmp_path).values() for pid in some]
    assert (len(pids), len(set(pids))) == (5, 3)


def test_a_program_of_the_users_is_never_forked(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "MAY_FORK", False)
    assert list(done_by(tmp_path).values()) == [[os.getpid()]] * 5


def test_the_share_of_a_worker_that_dies_is_still_done(tmp_path):
    parent = os.getpid()
    pids = done_by(tmp_path, lambda name: name == "a" and os.getpid() != parent and os._exit(9))
    assert pids["a"] == pids["d"] == [parent]


def test_errors_and_warnings_of_a_worker_reach_the_user(tmp_path):
    with pytest.warns(UserWarning, match="odd"):
        done_by(tmp_path, lambda name: name == "a" and warnings.warn("odd", stacklevel=1))
    with pytest.raises(ZeroDivisionError):
        done_by(tmp_path, lambda name: name == "b" and 1 / 0)
