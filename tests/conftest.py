import os

from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

# Idle BLAS threads would spin on the cores that the other test workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Hypothesis would mix in constants from whichever of our modules a worker has imported so far.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
# `--hypothesis-profile explore` draws new examples at each run, and does not wait to shrink one.
settings.register_profile(
    "explore", settings.get_profile("seeded"), derandomize=False, phases=[Phase.generate]
)
settings.load_profile("seeded")
