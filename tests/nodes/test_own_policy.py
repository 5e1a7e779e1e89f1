import numpy as np
import pytest

import csmanet
from tests.support.networks import saturated
from tests.support.runs import digest, played

ALGORITHM_5_1 = """\
class Policy:
    def __init__(self, settings):
        self.gamma = self.theta = settings.gamma
        self.M, self.step = settings.options["M"], settings.options["step"]

    @property
    def p(self):
        return self.gamma * self.theta

    def observe(self, idle):
        theta = (1 - self.step) * self.theta + self.step * self.M * (idle - 1)
        self.theta = min(max(theta, 0.001), 1 / self.gamma)
"""
FAULTY = """\
class Policy:
    def __init__(self, settings):
        self.p, self.seen, self.name = 0.5, 0, settings.name

    def observe(self, idle):
        self.seen += 1
        if self.seen == 50 and self.name == "b":
            {fault}
"""


def with_policy(tmp_path, source, **more):
    (tmp_path / "mine.py").write_text(source)
    return saturated(algorithm={"kind": f"{tmp_path}/mine.py:Policy", "step": 0.0005}, **more)


def test_algorithm_5_1_written_as_a_users_policy_gives_the_same_run(tmp_path):
    events = [{"round": 200, "set": {"name": "a", "gamma": 0.2}}]
    own = played(with_policy(tmp_path, ALGORITHM_5_1, events=events), tmp_path / "own", "local")
    assert digest(own) == digest(played(saturated(events=events), tmp_path / "built-in"))


def test_the_bundled_policy_reaches_the_optimum(tmp_path):
    result = csmanet.run("own-policy", engine="local", out=tmp_path, report=False)
    nodes = result.summary["phases"][0]["nodes"]
    assert [node["p_optimal"] for node in nodes] == pytest.approx([0.6, 0.3, 0.1])
    assert np.allclose([node["p_mean"] for node in nodes], [0.6, 0.3, 0.1], rtol=0.06)


@pytest.mark.parametrize("engine", ["local", "mqtt"])
@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FAULTY.format(fault="1 / 0"), r'node "b": .*mine.py, line 8: ZeroDivisionError'),
        (FAULTY.format(fault="self.p = float('nan')"), r'node "b": .*line 8: p must .* is nan'),
    ],
    ids=["exception", "nan"],
)
def test_a_fault_names_the_node_and_the_line(tmp_path, engine, source, message):
    with pytest.raises(csmanet.CsmanetError, match=message):
        csmanet.run(with_policy(tmp_path, source), engine=engine, out=tmp_path / "r", report=False)
    assert len(csmanet.load(tmp_path / "r").trace) == 49


def test_a_property_out_of_range_is_blamed_where_it_returns(tmp_path):
    table = with_policy(tmp_path, ALGORITHM_5_1.replace("self.gamma * self.theta", "1.5"))
    with pytest.raises(csmanet.CsmanetError, match=r'node "a": .*line 8: p must lie in \[0, 1\]'):
        csmanet.run(table, engine="local", out=tmp_path / "run", report=False)


@pytest.mark.parametrize(
    ("source", "engine", "message"),
    [
        ("class Policy(:\n", "local", "line 1: SyntaxError"),
        ("class Polcy: pass\n", "mqtt", 'no class "Policy". Did you mean "Polcy"'),
        ("class Policy: pass\n", "local", "needs a method observe"),
        (FAULTY.format(fault="pass"), "fast", "line 7: `'b'` is not a number.* Use --engine local"),
    ],
    ids=["syntax", "class", "method", "fast"],
)
def test_a_policy_that_cannot_run_is_refused_before_anything_starts(
    tmp_path, source, engine, message
):
    with pytest.raises(csmanet.InputError, match=message):
        csmanet.run(with_policy(tmp_path, source), engine=engine, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
