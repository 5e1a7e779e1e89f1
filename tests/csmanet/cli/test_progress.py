import io
from contextlib import closing

import pytest
from rich.console import Console

from csma_core.run_folder.records import RunState, Transmission
from csmanet.cli import progress
from tests.support.runs import example, played


def screen(monkeypatch, folder, *steps, **end):
    """What a terminal shows after the last of the steps."""
    terminal = Console(file=io.StringIO(), force_terminal=True, width=100)
    monkeypatch.setattr(progress, "console", lambda stderr: terminal)
    with closing(progress.RunProgress(folder, **end)) as shown:
        for step in steps:
            shown.working(step) if isinstance(step, str) else shown.show(step)
        last = Console(file=io.StringIO(), width=100)
        last.print(shown._live.renderable)
    return last.file.getvalue()


@pytest.mark.parametrize(("round", "limit"), [(4999, "0.399"), (5000, "0.5729"), (12000, "0.3625")])
def test_the_table_has_the_limit_of_the_phase(monkeypatch, tmp_path, round, limit):
    played(example("join-leave"), tmp_path)
    states = [RunState(round=number, p={"a": 0.5}) for number in (1, round)]
    text = screen(monkeypatch, tmp_path, *states, rounds=15000)
    assert f"round {round:,} of 15,000" in text
    assert text.split()[-3:] == ["a", "0.5000", limit]


def test_a_run_by_duration_shows_its_time_and_then_each_step(monkeypatch, tmp_path):
    state = RunState(round=7, recent=[Transmission(14.0, 1.0, "a")])
    end = {"rounds": None, "duration": 60.0}
    assert "round 7, time 15 of 60" in screen(monkeypatch, tmp_path, state, **end)
    assert "drawing the plots" in screen(monkeypatch, tmp_path, state, "drawing the plots", **end)


def test_without_a_terminal_only_a_slow_step_is_printed(monkeypatch, tmp_path, capsys):
    clock = iter([0, 1, 11, 11])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with closing(progress.RunProgress(tmp_path, 100)) as shown:
        shown.show(RunState(round=50))
        shown.working("comparing with theory")
    assert capsys.readouterr().err == "comparing with theory\n"
