import math
import subprocess
import sys
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.backoff import limit
from analysis.backoff.limit import optimal_p
from csma_core.config.scenario import MediumSettings, resolve
from tests.support.runs import example

limit_p = partial(limit.limit_p, medium=MediumSettings())
why_no_limit = partial(limit.why_no_limit, medium=MediumSettings())


def nodes(*entries, **algorithm):
    named = [{"name": f"n{number}"} | entry for number, entry in enumerate(entries)]
    return resolve({"algorithm": algorithm, "nodes": named}, "test").nodes


def limits(name):
    return [limit_p(phase.nodes) for phase in resolve(example(name), "test").phases()]


def test_the_limits_of_the_papers_examples():
    expected = [
        [0.588457, 0.294229, 0.098076],
        [0.398966, 0.199483, 0.299225],
        [0.572893, 0.286447],
        [0.362463, 0.181232, 0.362463],
    ]
    for found, known in zip(limits("convergence") + limits("join-leave"), expected, strict=True):
        assert found == pytest.approx(known, abs=5e-7)


def test_a_clock_one_percent_fast_gains_over_a_third():
    [skewed], [true] = limits("clock-skew"), limits("convergence")
    assert skewed == pytest.approx([0.4987, 0.4018, 0.0831], abs=5e-5)
    assert skewed[1] / true[1] > 4 / 3


@given(st.lists(st.floats(1e-3, 10), min_size=2, max_size=8), st.floats(-2, 15))
def test_like_nodes_have_the_closed_form_however_large_m_is(gammas, exponent):
    M, total = 10**exponent, sum(gammas)
    theta = 2 / (total * (1 + math.sqrt(1 + 4 / (M * total))))
    network = nodes(*({"gamma": gamma} for gamma in gammas), M=M, alpha=1e-6)
    assert limit_p(network) == pytest.approx([gamma * theta for gamma in gammas], rel=1e-12)
    assert optimal_p(network) == pytest.approx([gamma / total for gamma in gammas])


def test_a_fixed_node_keeps_its_p_and_the_other_fills_the_rest():
    fixed = {"algorithm": {"kind": "fixed"}, "p": 0.5}
    network = nodes(fixed, {"gamma": 0.1}, M=10)
    # p = 1/(0.5 + p) − 1 has this root.
    assert limit_p(network) == pytest.approx([0.5, (math.sqrt(4.25) - 1.5) / 2])
    assert optimal_p(network) == [None, None]


def test_theta_stays_inside_its_bounds():
    assert limit_p(nodes({"gamma": 1, "count": 4}, alpha=0.5)) == [0.5] * 4
    network = nodes({"gamma": 0.5, "clock_skew": 0.5}, {"gamma": 0.5})
    assert limit_p(network) == [1, 0.5 * 0.001]


def test_misses_leave_the_limit_alone_unless_every_round_is_missed():
    plain = limit_p(nodes({"gamma": 0.2}, {"gamma": 0.1}))
    assert limit_p(nodes({"gamma": 0.2, "miss_probability": 0.9}, {"gamma": 0.1})) == plain
    deaf = {"gamma": 0.2, "miss_probability": 1, "theta0": 2}
    fixed = {"algorithm": {"kind": "fixed"}, "p": 0.4}
    assert limit_p(nodes(deaf, {"gamma": 0.1})) == limit_p(nodes(fixed, {"gamma": 0.1}))


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        ({"arrival_rate": 0.1, "service": 1, "when_empty": "silent"}, "silent"),
        ({"algorithm": {"kind": "mine.py:Mine"}}, "mine.py:Mine"),
        ({"arrival_rate": 0, "service": 1, "gamma": "estimate"}, "no γ follows"),
    ],
)
def test_no_limit_comes_with_a_reason(entry, reason):
    network = nodes({"gamma": 0.1}, entry)
    assert limit_p(network) == [None, None]
    assert reason in why_no_limit(network) and '"n1"' in why_no_limit(network)


def test_the_limit_and_the_warnings_load_without_scipy():
    code = "import sys, analysis.scenario.advice; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
