"""Each arrival process, against its definition and against queueing theory."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from tests.support.networks import ARRIVALS, EXPONENTIAL
from tests.support.nodes import lone_node, settings_of
from tests.support.runs import played

FIXED = {"algorithm": {"kind": "fixed"}, "p": 1, "service": 1}


def times(arrivals, until, now=0.0, key="key"):
    node = lone_node(FIXED | {"arrivals": arrivals}, now, key)
    node.take_tally(until)
    return np.array(node.storage.arrival_times)


@pytest.mark.parametrize("arrivals", ARRIVALS, ids=str)
def test_packets_come_in_order_at_the_mean_rate(arrivals):
    found = times(arrivals, 400_100, now=100)
    assert found[0] >= 100 and (np.diff(found) >= 0).all()
    rate = settings_of(**FIXED, arrivals=arrivals).mean_rate
    assert len(found) / 400_000 == pytest.approx(rate, rel=0.05)


def test_jitter_is_uniform_about_each_nominal_time_and_does_not_add_up():
    found = times({"kind": "periodic", "period": 2, "jitter": 0.5, "offset": 1}, 10_010, now=10)
    errors = found - (11 + 2 * np.arange(5000))
    assert stats.kstest(errors, stats.uniform(-0.5, 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "arrivals", [{"kind": "periodic", "period": 2}, {"kind": "renewal", "gap": 2}]
)
def test_like_nodes_are_not_in_step(arrivals):
    firsts = [times(arrivals, 2, key=str(key))[0] for key in range(300)]
    assert stats.kstest(firsts, stats.uniform(0, 2).cdf).pvalue > 1e-3


def test_on_off_traffic_has_its_mean_rate_from_the_start():
    arrivals = {"kind": "on-off", "rate": 10, "on": 3, "off": 1}
    counts = [len(times(arrivals, 2, key=str(key))) for key in range(600)]
    assert np.mean(counts) == pytest.approx(15, abs=0.9)


def test_a_batch_comes_at_once_after_an_exponential_gap():
    moments, sizes = np.unique(
        times({"kind": "poisson", "rate": 2, "batch": 3}, 2000), return_counts=True
    )
    assert set(sizes) == {3}
    assert stats.kstest(np.diff(moments), stats.expon(scale=0.5).cdf).pvalue > 1e-3


def test_on_off_traffic_is_poisson_while_on_and_nothing_while_off():
    found = times({"kind": "on-off", "rate": 50, "on": 1, "off": 3}, 2000)
    starts = np.flatnonzero(np.diff(found) > 3) + 1
    bursts = np.split(found, starts)[1:-1]
    assert len(bursts) >= 498 and max(map(np.ptp, bursts)) < 1
    sizes = list(map(len, bursts))
    assert (np.mean(sizes), np.var(sizes)) == (pytest.approx(50, abs=1), pytest.approx(50, abs=10))


def test_listed_packets_keep_their_own_times_and_sizes_and_a_joiner_skips_the_past(tmp_path):
    (file := tmp_path / "packets.csv").write_text("time\n1\n")
    listed = np.array([[1, 0.5, 60], [3, 0.25, 70], [3.5, math.nan, 80]], "<f8").tobytes()
    keys = FIXED | {"arrivals": {"kind": "file", "path": str(file)}, "when_empty": "silent"}
    node = lone_node(keys, 2.0, arrivals=listed, record_packets=True)
    assert node.transmit(1.0, 4.0) == 1.25
    assert [row[:4] for row in node.storage.log] == [(3, 4, 4.25, 70), (3.5, 4.25, 5.25, 80)]
    assert node.ready_time == 1e300


def _dm1_wait(load):
    root = brentq(lambda z: z - math.exp((z - 1) / load), 0, 1 - 1e-9)
    return root / (1 - root)


@pytest.mark.parametrize(
    ("arrivals", "wait"),
    [
        ({"kind": "periodic", "period": 2}, _dm1_wait(0.5)),
        ({"kind": "renewal", "gap": {"kind": "exponential", "mean": 2}}, 1.0),
        # Batches of k into M/M/1 stay (k + 1)/(2(1 − ρ)), of which 1 is the service.
        ({"kind": "poisson", "rate": 1 / 6, "batch": 3}, 3.0),
    ],
    ids=["D/M/1", "M/M/1", "batch M/M/1"],
)
def test_a_lone_node_without_backoff_is_a_textbook_queue(tmp_path, arrivals, wait):
    node = FIXED | {
        "name": "a",
        "arrivals": arrivals,
        "service": EXPONENTIAL,
        "when_empty": "silent",
    }
    run = played({"rounds": 1_000_000, "medium": {"backoff_rate": 1e6}, "nodes": [node]}, tmp_path)
    tallies = [piece.tallies["a"] for piece in run.slices]
    measured = sum(t.wait_sum for t in tallies) / sum(t.served for t in tallies)
    assert measured == pytest.approx(wait, rel=0.02)
