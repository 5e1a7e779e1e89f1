"""Peak memory at ten times the rounds, and with 10,000 nodes.

Every shorter run is already long enough to be thinned.
"""

import multiprocessing
import resource
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import csmanet
from benchmarks.timing import saturated, slices, three_with_traffic


def with_report(table, engine):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        csmanet.run(table, engine=engine, out=Path(folder))


def like_nodes(count):
    return {"seed": 1, "rounds": 20_000, "nodes": [{"name": "n", "count": count, "gamma": 1}]}


def peak_mib(work, table, engine):
    """For mqtt, that of the largest child, which is the medium."""
    work(table, engine)
    whose = resource.RUSAGE_CHILDREN if engine == "mqtt" else resource.RUSAGE_SELF
    return resource.getrusage(whose).ru_maxrss / 1024


CASES = (
    ("mqtt", slices, saturated(500, 12_000), "mqtt"),
    ("local", slices, three_with_traffic(120_000), "local"),
    ("fast", slices, three_with_traffic(3_000_000), "fast"),
    ("fast with packets", slices, three_with_traffic(1_000_000) | {"record_packets": True}, "fast"),
    ("fast with its report", with_report, three_with_traffic(3_000_000), "fast"),
)


def measure():
    # A child of the fork server does not inherit this process's own peak.
    fresh = multiprocessing.get_context("forkserver")
    rows = []
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        pool.submit(slices, three_with_traffic(100), "fast").result()  # compiling takes memory too
        for what, work, table, engine in CASES:
            short, long = (
                pool.submit(peak_mib, work, table | {"rounds": rounds}, engine).result()
                for rounds in (table["rounds"], 10 * table["rounds"])
            )
            print(f"{what}: {short:.0f} MiB, and {long:.0f} MiB at ten times the rounds")
            rows.append((f"{what}, peak memory at ten times the rounds", long / short, "<=", 1.2))
        few, many = (
            pool.submit(peak_mib, with_report, like_nodes(count), "fast").result()
            for count in (3, 10_000)
        )
    print(f"fast with its report: {few:.0f} MiB for three nodes, and {many:.0f} MiB for 10,000")
    return [*rows, ("10,000 nodes with report, peak memory over three", many / few, "<=", 1.5)]
