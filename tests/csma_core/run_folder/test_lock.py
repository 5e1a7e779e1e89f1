"""Telling whether a run is still being recorded."""

import fcntl
from concurrent.futures import ThreadPoolExecutor

from csma_core.run_folder.records import LOCK_FILE
from csma_core.run_folder.state import is_live, recording_lock


def test_a_run_is_live_only_while_its_lock_is_held(tmp_path):
    assert not is_live(tmp_path)
    with recording_lock(tmp_path):
        assert is_live(tmp_path)
    assert not is_live(tmp_path)


def test_two_who_ask_at_once_do_not_take_each_other_for_the_run(tmp_path, monkeypatch):
    (tmp_path / LOCK_FILE).touch()
    flock, answers = fcntl.flock, []

    def let_another_ask(file, operation):
        flock(file, operation)
        monkeypatch.undo()
        with ThreadPoolExecutor() as other:
            answers.append(other.submit(is_live, tmp_path).result())

    monkeypatch.setattr(fcntl, "flock", let_another_ask)
    answers.append(is_live(tmp_path))
    assert answers == [False, False]


def test_asking_as_the_run_ends_leaves_no_file_behind(tmp_path, monkeypatch):
    (tmp_path / LOCK_FILE).touch()
    path_type = type(tmp_path)

    def and_then_the_run_ends(look):
        def look_first(path, *arguments, **options):
            seen = look(path, *arguments, **options)
            monkeypatch.undo()
            (tmp_path / LOCK_FILE).unlink()
            return seen

        return look_first

    for name in ("exists", "open"):
        monkeypatch.setattr(path_type, name, and_then_the_run_ends(getattr(path_type, name)))
    assert not is_live(tmp_path)
    assert list(tmp_path.iterdir()) == []
