"""How often the verdict is wrong: python -m benchmarks.verdict_calibration [PART ...]

Every figure comes from real engine runs. The parts are examples, faults, random, long, traffic,
slots, graphs and advised. SCALE=4 in the environment makes four times as many runs.
"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.support.faults import favouritism, summary_of, wrong_gamma
from tests.support.random_scenarios import (
    random_graph,
    random_scenario,
    random_slotted,
    random_traffic,
)
from tests.support.runs import example

SCALE = int(os.environ.get("SCALE", 1))
EXAMPLES = {
    "convergence": "abc",
    "join-leave": "abcd",
    "clock-skew": "abc",
    "traffic": ("camera", "phone", "sensor"),
}
MOST_ROUNDS = 5_000_000
MAKERS = {"traffic": random_traffic, "slots": random_slotted, "graphs": random_graph}
VERDICTS = ("agrees", "inconclusive", "disagrees")


def seeds(count, first=1):
    return range(first, first + SCALE * count)


def correct(name, seed):
    return summary_of(example(name, seed=seed))["verdict"]


def faulty(name, seed, factor):
    """The nodes take turns. A `factor` on γ, or None for the medium's fault."""
    node = EXAMPLES[name][seed % len(EXAMPLES[name])]
    fault, engine = (wrong_gamma(node, factor), "fast") if factor else (favouritism(node), "local")
    return summary_of(example(name, seed=seed), fault, engine)["verdict"]


def at_random(seed, work):
    return summary_of(random_scenario(seed, work))["verdict"]


def made(make, seed):
    return summary_of(make(seed))["verdict"]


def as_advised(make, seed):
    """The verdict after the advised number of rounds. None if there is no such advice to follow."""
    table = make(seed)
    rounds = summary_of(table)["rounds_to_decide"]
    if rounds and rounds <= MOST_ROUNDS:
        return summary_of(table | {"rounds": rounds})["verdict"]
    return None


def rows(part):
    if part == "examples":
        for name in EXAMPLES:
            yield name, correct, [(name, seed) for seed in seeds(50)]
    elif part == "faults":
        for name in EXAMPLES:
            for label, factor in ("γ 30% high", 1.3), ("γ 30% low", 0.7), ("rate 20% high", None):
                yield f"{name}, {label}", faulty, [(name, seed, factor) for seed in seeds(15)]
    elif part == "random":
        yield "random scenarios", at_random, [(seed, 300_000) for seed in seeds(300, 10_000)]
    elif part == "long":
        yield "long random scenarios", at_random, [(seed, 30_000_000) for seed in seeds(30)]
    elif part in MAKERS:
        yield f"random {part}", made, [(MAKERS[part], seed) for seed in seeds(200, 10_000)]
    elif part == "advised":
        for label, make in ("scenarios", random_scenario), ("traffic", random_traffic):
            cases = [(make, seed) for seed in seeds(60, 10_000)]
            yield f"random {label}, as advised", as_advised, cases
    else:
        sys.exit(__doc__)


def main():
    print(f"{'':32}" + "".join(f"{verdict:>14}" for verdict in VERDICTS))
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for part in sys.argv[1:] or ("examples", "faults", "random", "long", *MAKERS, "advised"):
            for label, function, cases in rows(part):
                counts = Counter(pool.map(function, *zip(*cases, strict=True)))
                print(f"{label:32}" + "".join(f"{counts[v]:14}" for v in VERDICTS), flush=True)


if __name__ == "__main__":
    main()
