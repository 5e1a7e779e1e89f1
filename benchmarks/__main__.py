"""Every speed and memory target, each a ratio measured side by side: make bench [ONLY=name]."""

import importlib
import os
import platform
import sys

BENCHMARKS = (
    "fast_engine",
    "large_network",
    "ns3",
    "graph_speed",
    "mqtt_rounds",
    "live_traffic",
    "live_view",
    "scaling",
    "memory",
    "first_plot",
    "many_events",
    "arrival_files",
    "sweep_scaling",
    "simulator_speed",
    "line_solver_comparison",
)


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    rows = []
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}", flush=True)
        rows += importlib.import_module(f"benchmarks.{name}").measure()
    print()
    missed = 0
    for what, ratio, relation, target in rows:
        met = ratio >= target if relation == ">=" else ratio <= target
        missed += not met
        print(f"{'met   ' if met else 'MISSED'} {ratio:10.3g} {relation} {target:<5g} {what}")
    sys.exit(missed > 0)


if __name__ == "__main__":
    main()
