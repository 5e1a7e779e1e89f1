"""A policy given as a class, and one whose file imports its neighbours."""

import shutil
import sys
import threading
from dataclasses import dataclass

import pytest

import csmanet
from csma_core.policy_files import policy_sources

FILES = {
    "mine.py": """
import math
import helper
from tools.numbers import HALF
from loose import part

class Steady:
    def __init__(self, settings):
        import late
        self.p = helper.P * HALF * late.ONE * part.ONE * math.cos(0)

    def observe(self, idle):
        pass
""",
    "helper.py": "P = 0.5",
    "late.py": "ONE = 1",
    "tools/__init__.py": "",
    "tools/numbers.py": "from . import two\nHALF = 1 / two.TWO",
    "tools/two.py": "TWO = 2",
    "loose/part.py": "ONE = 1",
}
LEVEL = 0.25


@dataclass
class Steady:
    p: float

    def __init__(self, settings):
        self.p = LEVEL

    def observe(self, idle):
        pass


def project(folder, **changed):
    unused = {"unused.py": "raise SystemExit", "math.py": "raise SystemExit"}
    for name, text in (FILES | unused | {f"{k}.py": v for k, v in changed.items()}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return f"{folder}/mine.py:Steady"


def network(*kinds):
    nodes = [{"name": number, "algorithm": {"kind": kind}} for number, kind in enumerate(kinds)]
    return {"seed": 1, "rounds": 20, "nodes": nodes}


def p_of(scenario, out, engine="local"):
    trace = csmanet.run(scenario, engine=engine, report=False, out=out).trace
    return [trace[name][-1].as_py() for name in trace.column_names if name.startswith("p:")]


def test_only_the_imported_neighbours_count(tmp_path):
    file = project(tmp_path).rpartition(":")[0]
    assert policy_sources(file).keys() == FILES.keys()


def test_two_policies_each_import_their_own_neighbours(tmp_path):
    kinds = project(tmp_path / "a"), project(tmp_path / "b", helper="P = 1")
    assert p_of(network(*kinds), tmp_path / "run") == [0.25, 0.5]
    assert "helper" not in sys.modules


def test_a_replay_uses_its_copy_of_a_neighbour_and_a_new_run_the_edit(tmp_path):
    scenario = network(project(tmp_path / "a"))
    p_of(scenario, tmp_path / "first")
    project(tmp_path / "a", helper="P = 0.2")
    assert p_of(scenario, tmp_path / "edited") == [0.1]
    with pytest.warns(csmanet.CsmanetWarning, match=r"helper\.py has changed since the run"):
        assert p_of(tmp_path / "first/scenario.json", tmp_path / "replay") == [0.25]
    shutil.rmtree(tmp_path / "a")
    assert p_of(tmp_path / "edited/scenario.json", tmp_path / "alone") == [0.1]


def test_a_missing_neighbour_is_blamed_on_the_line_that_imports_it(tmp_path):
    kind = project(tmp_path)
    (tmp_path / "helper.py").unlink()
    with pytest.raises(csmanet.InputError, match=r"mine\.py, line 3: ModuleNotFoundError"):
        p_of(network(kind), tmp_path / "run")


@pytest.mark.parametrize("engine", ["local", pytest.param("mqtt", marks=pytest.mark.long)])
def test_a_class_runs_as_it_is_when_it_is_given(tmp_path, monkeypatch, engine):
    own = 0.75

    class Local(Steady):
        def __init__(self, settings):
            self.p = own

    monkeypatch.setitem(globals(), "LEVEL", 0.125)
    assert p_of(network(Steady, Local), tmp_path / "run", engine) == [0.125, 0.75]
    assert p_of(tmp_path / "run/scenario.json", tmp_path / "replay") == [0.125, 0.75]
    assert "self.p = own" in (tmp_path / "run/inputs/policy-2/Local.py").read_text()
    monkeypatch.undo()
    assert Steady(None).p == 0.25


@pytest.mark.long
def test_a_class_compiles_to_the_same_run(tmp_path):
    @dataclass
    class Drifting:
        p: float

        def __init__(self, settings):
            self.p = 0.5

        def observe(self, idle):
            self.p = 1 / (1 + LEVEL * idle)

    scenario = network(Drifting, Drifting)
    local, fast = (p_of(scenario, tmp_path / engine, engine) for engine in ("local", "fast"))
    assert local == fast != [0.5, 0.5]


def test_a_class_may_stand_for_the_whole_algorithm(tmp_path):
    loaded = csmanet.load({"rounds": 5, "algorithm": Steady, "nodes": [{"name": "a"}]})
    assert p_of(loaded, tmp_path / "run") == [0.25]


def test_an_error_in_a_class_names_its_file_and_line(tmp_path):
    class Broken(Steady):
        def observe(self, idle):
            raise KeyError

    line = Broken.observe.__code__.co_firstlineno + 1
    with pytest.raises(
        csmanet.CsmanetError, match=rf"test_policy_sources\.py, line {line}: KeyError"
    ):
        p_of(network(Broken), tmp_path / "run")


def test_a_class_that_cannot_be_sent_is_refused_with_the_way_out():
    class Locked(Steady):
        lock = threading.Lock()

    with pytest.raises(csmanet.InputError, match=r'cannot be sent .* "my_file\.py:Locked"'):
        csmanet.load(network(Locked))
