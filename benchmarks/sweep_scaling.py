"""A sweep on two cores against one: the whole command, with its start-up, table and plots."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.7
SWEEP = {
    "scenario": "traffic",
    "seeds": 24,
    "grid": {"rounds": [4_000_000], "algorithm.M": [10, 35, 100]},
}


def seconds(sweep: dict[str, object], workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "sweep.json")).write_text(json.dumps(sweep))
        command = ["sweep", str(file), "--out", f"{folder}/out", "--workers", str(workers)]
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "csmanet", *command], check=True, capture_output=True)
        return time.perf_counter() - began


def measure() -> list[tuple[str, float, str, float]]:
    seconds({"scenario": "traffic"}, 1)  # Fills the cache of compiled code.
    ratio = seconds(SWEEP, 1) / seconds(SWEEP, 2)
    return [("a sweep on two cores, against one", ratio, ">=", TARGET)]
