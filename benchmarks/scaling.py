"""The time per round at ten times the nodes."""

from functools import partial

from benchmarks.timing import medians, round_rate, saturated

# The engine, the smaller network, and the rounds of both runs.
CASES = (("mqtt", 100, 3000), ("local", 100, 3000), ("fast", 100, 300_000), ("fast", 1000, 50_000))


def measure():
    rows = []
    for engine, nodes, rounds in CASES:
        small, large = medians(
            *(partial(round_rate, saturated(n, rounds), engine) for n in (nodes, 10 * nodes))
        )
        what = f"{engine}, {10 * nodes:,} nodes against {nodes:,}"
        print(f"{what}: {1e6 / large:,.1f} and {1e6 / small:,.1f} µs a round")
        rows.append((f"{what}, time per round", small / large, "<=", 12))
    return rows
