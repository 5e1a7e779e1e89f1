"""`solve`, `optimise` and `simulate` in any unit of time, and under the Pareto law."""

import numpy as np
import pytest

import csmanet
from tests.csmanet.simulator.test_against_theory import assert_means_agree
from tests.support.polling_models import exponential, model, queue

long = pytest.mark.long
TIMED = "autonomous", "infinite-server"
KINDS = "cyclic", "random", "matrix", "scenario", *TIMED
TIMES = (
    *("mean_wait", "mean_sojourn", "wait_sd", "sojourn_sd", "mean_wait_ci95", "mean_wait_theory"),
    *("sojourn_percentiles", "mean_visit", "objective", "conservation_rhs"),
)


def in_unit(kind, unit):
    queues = [
        {"arrival_rate": 0.2 / unit, "service": exponential(unit), "switchover": 0.3 * unit},
        {"arrival_rate": 0.1 / unit, "service": 0.5 * unit, "switchover": exponential(unit / 2)},
    ]
    if kind == "scenario":
        nodes = [own | {"name": name} for name, own in zip("ab", queues, strict=True)]
        for node in nodes:
            del node["switchover"]
        return {"medium": {"backoff_rate": 1 / unit}, "nodes": nodes}
    if kind in TIMED:
        return {"kind": kind, "queues": [own | {"visit": exponential(unit)} for own in queues]}
    routing = {"random": {"probabilities": [0.3, 0.7]}, "matrix": {"matrix": [[0.2, 0.8], [1, 0]]}}
    queues[0] |= {"discipline": "gated", "weight": 1, "cost": 2}
    return {"queues": queues, "routing": routing.get(kind, "cyclic")}


def assert_scaled(found, plain, unit, rel):
    keys = [key for key in TIMES if plain.get(key)]
    assert len(keys) > 1
    for key in keys:
        assert np.divide(found[key], unit) == pytest.approx(np.array(plain[key]), rel=rel), key


@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize("kind", [pytest.param(k, marks=long if k in TIMED else ()) for k in KINDS])
class TestAnyUnit:
    def test_solve(self, kind, unit):
        options = {"joint": False, "percentiles": [0.9]} if kind in TIMED else {}
        found, plain = (csmanet.solve(in_unit(kind, u), **options) for u in (unit, 1))
        assert_scaled(found, plain, unit, 1e-6)

    def test_optimise(self, kind, unit):
        found, plain = (csmanet.optimise(in_unit(kind, u))["numerical"] for u in (unit, 1))
        assert_scaled(found, plain, unit, 1e-3)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize("kind", ["matrix", pytest.param("autonomous", marks=long)])
def test_simulate_in_any_unit(kind, unit):
    found, plain = (csmanet.simulate(in_unit(kind, u), packets=200_000, seed=1) for u in (unit, 1))
    # Rounding moves each wait by about 1e-7, and an interval a hundred times as much.
    assert_scaled(found, plain, unit, 1e-4)
    key = "wait_p95" if kind == "matrix" else "sojourn_p95"
    assert np.divide(found[key], unit) == pytest.approx(np.array(plain[key]), rel=0.05)


def pareto(shape):
    return {"kind": "pareto", "mean": 1, "shape": shape}


def timed(kind, **laws):
    first = {"arrival_rate": 0.1, "service": 0.5, "switchover": 0.5, "visit": exponential(2)}
    return {"kind": kind, "queues": [first | laws, first]}


@pytest.mark.parametrize(
    "table",
    [
        model([queue(0.3, service=pareto(6)), queue(0.2, switchover=pareto(7))]),
        timed("autonomous", service=pareto(1.2), switchover=pareto(6)),
        pytest.param(timed("infinite-server", service=pareto(1.2)), marks=long),
        timed("infinite-server", visit=pareto(6)),
    ],
    ids=["polling", "autonomous", "infinite, service", "infinite, visit"],
)
def test_pareto_times_are_solved_as_they_are_simulated(table):
    assert_means_agree(table)


@pytest.mark.parametrize("key", ["service", "switchover"])
@pytest.mark.parametrize(
    "routing", [{}, {"probabilities": [0.5] * 2}, {"matrix": [[0.5] * 2, [1, 0]]}]
)
def test_an_infinite_variance_gives_no_mean_wait(key, routing):
    subject = model([queue(0.2), queue(0.2, **{key: pareto(1.8)})], **routing)
    solved = csmanet.solve(subject)
    assert solved["mean_wait"] is None and "queues[1]" in solved["reasons"]["mean_wait"]
    with pytest.raises(csmanet.InputError, match="mean waits are infinite"):
        csmanet.optimise(subject)
    found = csmanet.simulate(subject, packets=50_000, seed=1)
    assert found["mean_wait"] == found["wait_sd"] == [None, None]
    assert "infinite" in found["reasons"]["mean_wait"] and all(found["wait_median"])


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_a_timed_model_with_a_heavy_switch_over_is_sent_to_the_simulator():
    subject = timed("autonomous", switchover=pareto(2.8))
    with pytest.raises(csmanet.InputError, match=r'queues\[0\].*"switchover".*simulate'):
        csmanet.solve(subject)
    found = csmanet.simulate(subject, packets=100_000, seed=1)
    assert all(found["mean_sojourn"]) and found["sojourn_sd"] == [None, None]
