"""Reading ten million packets against one million: time and memory should grow in proportion."""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TARGET = 12.5
SIZES = (1_000_000, 10_000_000)
_PIECE = 100_000
_READ = """
import resource, sys
from csma_core.traffic import read_arrivals
assert len(read_arrivals(sys.argv[1], "192.0.2.1")) == int(sys.argv[2]) // 4
usage = resource.getrusage(resource.RUSAGE_SELF)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def write_capture(path: Path, packets: int) -> None:
    """Raw IP, cut to its header, from four senders."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 20, 101))
        for start in range(0, packets, _PIECE):
            number = np.arange(start, start + _PIECE)
            words = np.zeros((_PIECE, 9), "<u4")
            words[:, :5] = 1_700_000_000, 0, 20, 1500, 0x45
            words[:, :2] += np.transpose(np.divmod(number * 100, 10**6)).astype("<u4")
            words[:, 7] = 192 + (2 << 16) + (number % 4 << 24)
            file.write(words.tobytes())


def write_csv(path: Path, packets: int) -> None:
    with path.open("w") as file:
        file.write("time,size,source\n")
        file.writelines(f"{n / 10**4:.6f},1500,192.0.2.{n % 4}\n" for n in range(packets))


def cost(write, packets: int) -> list[float]:
    """Processor seconds, and the peak of memory in kB, of a process that reads the file."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "arrivals"), packets)
        printed = subprocess.check_output([sys.executable, "-c", _READ, path, str(packets)])
    return [*map(float, printed.split())]


def measure() -> list[tuple[str, float, str, float]]:
    ratios = []
    for kind, write in (("a capture", write_capture), ("a CSV file", write_csv)):
        small, large = (cost(write, packets) for packets in SIZES)
        for what, one, ten in zip(("time", "memory"), small, large, strict=True):
            ratios.append((f"{what} for {kind} of ten times the packets", ten / one, "<=", TARGET))
    return ratios
