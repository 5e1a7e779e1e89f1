import numpy as np
import pytest

from analysis.measure.curves import throughput_over_time, wait_histogram
from analysis.summary.run import summarise
from tests.support.faults import fixed
from tests.support.networks import with_traffic
from tests.support.runs import played


def test_the_curves_add_up_to_the_summary(tmp_path):
    nodes = [with_traffic("a", 0.3, p=0.5), {"name": "b", "p": 0.2}]
    run = played(fixed(nodes, 4000, warmup=0, events=[{"round": 3000, "leave": "b"}]), tmp_path)
    summary = summarise(run)
    edges, packets = throughput_over_time(run)
    sent = np.nansum(packets * np.diff(edges)[:, None], axis=0)
    assert sent == pytest.approx([node["served"] for node in summary["nodes"]])
    assert np.isnan(packets[-1, 1]) and edges[-1] == summary["time"]

    low, high, counts = wait_histogram(run, ["a"], 1, 3000)
    mean = summary["phases"][0]["nodes"][0]["mean_wait"]
    assert low @ counts < mean * counts.sum() < high @ counts and (np.diff(low) > 0).all()
