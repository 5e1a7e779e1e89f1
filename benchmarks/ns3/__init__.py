"""Saturated DCF in ns-3, to set beside ours. It needs Debian's packages g++ and libns3-dev."""

import functools
import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import slices
from csma_core import wifi

_SOURCE = Path(__file__).with_name("saturated_dcf.cc")
_LIBRARIES = [f"-lns3-{name}" for name in ("wifi", "mobility", "network", "core")]
_NEEDS = "the comparison with ns-3 needs: apt-get install g++ libns3-dev"
_NO_LIMIT = 2**32 - 1


class Delivery(NamedTuple):
    """What reached the sink after the warm-up, and how long ns-3 took over that part."""

    packets: int
    mbps: float
    wall_seconds: float
    cpu_seconds: float


@functools.cache
def _build_folder():
    """A folder with the program in it, which lasts until Python exits."""
    if not shutil.which("g++"):
        raise RuntimeError(_NEEDS)
    folder = tempfile.TemporaryDirectory()
    command = ["g++", "-std=c++17", "-O2", _SOURCE, "-o", Path(folder.name, "dcf"), *_LIBRARIES]
    built = subprocess.run(command, capture_output=True, text=True)
    if built.returncode:
        raise RuntimeError(f"{built.stderr}\n{_NEEDS}")
    return folder


def saturated_dcf(stations=50, mbps=54, payload_bytes=1500, attempts=7, seconds=2.0, seed=1):
    """Simulate `seconds` of 802.11a, after half a second of warm-up. `attempts` may be None."""
    wifi.timing("802.11a", mbps)  # refuses a rate that the standard lacks
    options = {
        "stations": stations,
        "mbps": int(mbps),
        "bytes": payload_bytes,
        "attempts": attempts or _NO_LIMIT,
        "seconds": seconds,
        "seed": seed,
    }
    command = [Path(_build_folder().name, "dcf"), *(f"--{k}={v}" for k, v in options.items())]
    return Delivery(**json.loads(subprocess.check_output(command)))


def measure():
    """Packets delivered in a second of computing. ns-3 also models the radio, and we do not."""
    table = {
        "seed": 1,
        "rounds": 5_000_000,
        "medium": {"standard": "802.11a", "mbps": 54},
        "algorithm": {"kind": "dcf"},
        "nodes": [{"name": "station", "count": 50}],
    }
    slices(table | {"rounds": 1000}, "fast")  # Fills the cache of compiled code.
    pieces, theirs = slices(table, "fast"), saturated_dcf(50, seconds=10.0)
    packets = sum(sum(piece.wins) for piece in pieces)
    rate, their_rate = packets / pieces[-1].seconds, theirs.packets / theirs.wall_seconds
    mbps = packets * 1500 * 8 / pieces[-1].end_time / 1e6
    print(f"fast: {rate:,.0f} packets/s, and {mbps:.2f} Mbit/s on the channel")
    print(f"ns-3: {their_rate:,.0f} packets/s, and {theirs.mbps:.2f} Mbit/s on the channel")
    return [
        (
            "50 DCF nodes on fast, against ns-3 (which also models the radio)",
            rate / their_rate,
            ">=",
            1000,
        ),
        ("their throughputs differ by", abs(mbps / theirs.mbps - 1), "<=", 0.015),
    ]
