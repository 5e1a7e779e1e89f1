"""The CPU time of a whole run, with its summary, at ten times the events and the same rounds."""

import tempfile
import time
import warnings
from functools import partial

import csmanet
from benchmarks.timing import medians

ROUNDS, FEW, MANY = 2100, 200, 2000


def cpu_seconds(events):
    """After each of the first rounds, a second node joins or leaves."""
    actions = {"join": {"name": "b", "gamma": 0.1}}, {"leave": "b"}
    table = {
        "seed": 1,
        "rounds": ROUNDS,
        "nodes": [{"name": "a", "gamma": 0.1}],
        "events": [{"round": index + 1, **actions[index % 2]} for index in range(events)],
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        csmanet.run(table, engine="local", report=False, out=folder)
        return time.process_time() - began


def measure():
    cpu_seconds(2)  # imports
    few, many = medians(partial(cpu_seconds, FEW), partial(cpu_seconds, MANY))
    print(f"{FEW} events: {few:.2f} s, {MANY:,} events: {many:.2f} s")
    return [("ten times the events, time over the shorter run's", many / few, "<=", 12)]
