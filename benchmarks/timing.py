"""What the engines' benchmarks share."""

import statistics
import tempfile
from pathlib import Path

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from csmanet.launcher.deployment import Deployment

ARRIVAL_RATES = (0.3, 0.2, 0.1)
M, ALPHA, STEP = 35, 0.001, 0.0005
_SERVICE = {"kind": "exponential", "mean": 1}


def three_with_traffic(rounds):
    nodes = [
        {"name": f"n{i}", "arrival_rate": rate, "service": _SERVICE}
        for i, rate in enumerate(ARRIVAL_RATES)
    ]
    return {"seed": 1, "rounds": rounds, "algorithm": {"M": M, "step": STEP}, "nodes": nodes}


def saturated(nodes, rounds):
    entry = {"name": "n", "gamma": 0.3 / nodes, "count": nodes}
    return {"seed": 1, "rounds": rounds, "algorithm": {"M": M, "step": STEP}, "nodes": [entry]}


def slices(table, engine, **deployment):
    """Play a scenario with its trace and statistics on, and give the latter."""
    with tempfile.TemporaryDirectory() as folder:
        play(resolve(table, "benchmark"), Path(folder), engine, deployment=Deployment(**deployment))
        run = open_run(Path(folder))
    assert (run.state.status, run.rounds) == ("complete", table["rounds"]), run.state.error
    return run.slices


def round_rate(table, engine, **deployment):
    return table["rounds"] / slices(table, engine, **deployment)[-1].seconds


def medians(*measurements, repeats=3):
    """Take the measurements in turn, so that a drift in the machine's speed hits all alike."""
    takes = [[measure() for measure in measurements] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*takes, strict=True)]
