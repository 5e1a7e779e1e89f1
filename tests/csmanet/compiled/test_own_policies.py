"""Users' policies on `fast`: the run of `local`, or a refusal that names the line."""

import pytest

import csmanet
from tests.support.engines import assert_engines_agree
from tests.support.networks import SLOTS, saturated, with_traffic

# Each kernel takes seconds to compile, so one policy uses all that may be used.
EVERYTHING = """\
import math
from dataclasses import InitVar, dataclass
from math import sqrt

import csmanet

HALF = 0.5


def clip(value, low, high):
    return max(low, min(value, high, 1e9))


@dataclass
class Policy:
    settings: InitVar[csmanet.PolicySettings]
    level: float = 1
    seen: int = 0
    LOWEST = 0.01

    def __post_init__(self, settings):
        self.gamma, self.busy = settings.gamma, False
        self.fault = settings.options.get("fault", 0) * (settings.name == "b")

    @property
    def p(self):
        return clip(self.gamma * self.level, self.LOWEST, 1) + 2 * (self.fault == 2 < self.seen)

    @staticmethod
    def squash(x):
        return math.tanh(x) + math.atan(x) ** 2 - math.exp(-abs(x)) + math.log1p(abs(x))

    def nudge(self, by):
        '''It changes a field, and gives nothing.'''
        self.level *= 1 + by / 100

    def observe(self, idle):
        self.seen += 1
        if self.seen % 3 == 0 and not self.busy or 0.1 < idle <= 0.2:
            step: float = self.squash(idle - 1)
        elif self.seen // 7 in (2, 5):
            return
        else:
            step = sqrt(idle) ** HALF - round(idle) + int(-idle) + math.floor(idle) % -3
        for number in range(2):
            self.nudge(step if number else -HALF * (step or 1.0))
        self.level, step = clip(self.level, 0.5, 4), 1 / (self.fault * self.seen - 50)

    def after_gap(self, time, own):
        self.busy = own > 0 and time > 5

    def after_attempt(self, outcome):
        if outcome != csmanet.SENT:
            self.level = -self.level
"""
WINDOW = """\
from csmanet import COLLIDED


class Policy:
    def __init__(self, settings):
        self.window = 4

    def observe(self, idle):
        pass

    def after_attempt(self, outcome):
        self.window = min(2 * self.window, 32) if outcome == COLLIDED else 4
"""
PLAIN = """\
import random
class Policy:
    def __init__(self, settings):
        self.p, self.gaps = 0.5, []

    def observe(self, idle):
        {line}
"""


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    (file := tmp_path_factory.mktemp("policy") / "mine.py").write_text(EVERYTHING)
    return {"kind": f"{file}:Policy"}


@pytest.mark.long
def test_a_policy_of_plain_arithmetic_gives_the_run_of_local(tmp_path_factory, everything):
    table = saturated(
        3000, algorithm=everything, events=[{"round": 99, "set": {"name": "a", "gamma": 0.4}}]
    )
    table["nodes"] += [
        {"name": "built in", "gamma": 0.1, "algorithm": {"kind": "adaptive"}},
        with_traffic("d", 0.1, gamma="estimate", miss_probability=0.3, clock_skew=0.1),
    ]
    run = assert_engines_agree(table, tmp_path_factory)
    assert len(set(run.trace()["p:a"].to_pylist())) > 100


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "message"),
    [(1, "line 47: ZeroDivisionError"), (2, r"line 27: p must lie in \[0, 1\], but is 2.0")],
)
def test_a_fault_in_compiled_code_names_the_node_and_the_line(tmp_path, everything, fault, message):
    table, rounds = saturated(algorithm=everything | {"fault": fault}), []
    for engine in ("local", "fast"):
        with pytest.raises(csmanet.CsmanetError, match=f'node "b": .*mine.py, {message}'):
            csmanet.run(table, engine=engine, out=tmp_path / engine, report=False)
        rounds.append(csmanet.load(tmp_path / engine).summary["rounds"])
    assert rounds[0] == rounds[1] > 0


@pytest.mark.parametrize("engine", ["local", pytest.param("fast", marks=pytest.mark.long)])
def test_dcf_written_as_a_users_policy_gives_the_same_run(tmp_path, engine):
    (tmp_path / "mine.py").write_text(WINDOW)
    nodes = [{"name": "n", "count": 3}, with_traffic("d", 0.1)]
    digests = {
        csmanet.run(
            {"seed": 1, "rounds": 2000, "medium": SLOTS[0], "algorithm": algorithm, "nodes": nodes},
            engine=engine,
            out=tmp_path / str(len(algorithm)),
            report=False,
        ).summary["digest"]
        for algorithm in (
            {"kind": f"{tmp_path}/mine.py:Policy", "attempts": 2},
            {"kind": "dcf", "cw_min": 3, "cw_max": 31, "attempts": 2},
        )
    }
    assert len(digests) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("self.gaps.append(idle)", "line 7: `self.gaps.append.idle.` is not plain arithmetic"),
        ("self.p = len(self.gaps)", "line 7: `self.gaps` does not start as a number"),
        ("self.p = random.random()", "line 7: `random.random..` is not plain arithmetic"),
        ("self.last = idle", "line 7: `self.last` does not start as a number"),
        ("while idle: idle -= 1", "line 7: `while idle:` is not plain arithmetic"),
        ("self.p = 3 << 2", "line 7: `3 << 2` is not plain arithmetic"),
        ("self.observe(idle)", "line 6: observe calls itself"),
        ("if idle: x = 1\n        self.p = x", "line 8: `x` is not a number on every path"),
    ],
)
def test_anything_else_is_refused_with_its_line_before_the_run(tmp_path, line, cause):
    (tmp_path / "mine.py").write_text(PLAIN.format(line=line))
    table = saturated(algorithm={"kind": f"{tmp_path}/mine.py:Policy"})
    with pytest.raises(csmanet.InputError, match=f"mine.py, {cause}.*Use --engine local"):
        csmanet.run(table, engine="fast", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
