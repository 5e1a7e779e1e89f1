"""Policy files for the sweeps under test."""

STEADY = """
class Policy:
    def __init__(self, settings):
        self.p = settings.options["level"]

    def observe(self, idle):
        pass
"""

# At level 0.5 it kills its process once, and at 0.75 always. At 0.25 it raises.
DEADLY = """
import os, pathlib, signal

class Policy:
    def __init__(self, settings):
        self.p = settings.options["level"]
        mark = pathlib.Path(settings.options["mark"])
        if self.p == 0.5 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    def observe(self, idle):
        if self.p == 0.25:
            raise ValueError("a quarter")
        if self.p == 0.75:
            os.kill(os.getpid(), signal.SIGKILL)
        print("a policy may print")
"""

# At level 0.5 it says how many BLAS threads it has, and waits while the file `mark` is there.
STALLING = """
import os, pathlib, sys, time

class Policy:
    def __init__(self, settings):
        self.p = settings.options["level"]
        mark = pathlib.Path(settings.options["mark"])
        if self.p == 0.5 and mark.exists():
            print("stalled", os.environ["OPENBLAS_NUM_THREADS"], file=sys.stderr)
            while mark.exists():
                time.sleep(0.05)

    def observe(self, idle):
        pass
"""


def policy_sweep(folder, source, levels, seeds=1, rounds=200):
    (folder / "policy.py").write_text(source)
    algorithm = {"kind": f"{folder}/policy.py:Policy", "mark": str(folder / "mark")}
    return {
        "scenario": {"rounds": rounds, "algorithm": algorithm, "nodes": [{"name": "a"}]},
        "engine": "local",
        "seeds": seeds,
        "grid": {"algorithm.level": levels},
    }
