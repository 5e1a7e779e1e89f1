"""The whole of a short run with its report, against importing the libraries that it needs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import medians

IMPORTS = "import numpy, matplotlib.pyplot, pyarrow, pydantic"


def seconds(arguments, folder):
    """Both sides keep their bytecode, as an installed package does, and use one BLAS thread."""
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def whole_run(folder):
    out = Path(tempfile.mkdtemp(dir=folder))
    command = ["-m", "csmanet", "run", "join-leave", "--engine", "fast", "--out", str(out)]
    taken = seconds(command, folder)
    assert (out / "report.html").exists()
    return taken


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = (lambda: whole_run(folder), lambda: seconds(["-c", IMPORTS], folder))
        medians(*sides, repeats=1)  # compiles the kernel and the bytecode, and lists the fonts
        run, imports = medians(*sides, repeats=5)
    print(f"run join-leave --engine fast: {run:.2f} s. {IMPORTS}: {imports:.2f} s")
    return [("join-leave with its report, against importing its libraries", run / imports, "<=", 4)]
