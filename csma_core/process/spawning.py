"""How csmanet starts Python processes of its own."""

import sys

# The work is too fine-grained for BLAS threads, which would only spin on other processes' cores.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def python_module(name: str) -> list[str]:
    """The command that runs a module. -P keeps a user's own `nodes.py` off the path."""
    return [sys.executable, "-P", "-m", name]
