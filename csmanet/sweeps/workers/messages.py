"""What passes between a sweep and its workers. A job needs no file of the caller's."""

from typing import Any

from msgspec import Struct, field

# A job that takes its worker down this often is taken to be the cause.
ATTEMPTS = 3


class SweepJob(Struct):
    """One run, at the grid point of that name. `scenario` is resolved, as JSON.

    `policies` holds the sources of each policy file, and `arrivals` the packets of its files.
    """

    point: str
    seed: int
    engine: str
    scenario: str
    policies: dict[str, dict[str, bytes]]
    arrivals: dict[str, bytes]


class Outcome(Struct, omit_defaults=True):
    """The rows of one run, or why it has none. `packets` is its packets.parquet, if it has one.

    In a folder of version 0.1, `point` is a number.
    """

    point: str | int
    seed: int
    error: str | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    packets: bytes | None = None


def arrivals_name(path: str, source: str | None) -> str:
    """The key of one sender's packets in a job's `arrivals`."""
    return path if source is None else f"{path} (source {source})"


def killed(point: str, seed: int) -> Outcome:
    """The outcome of a run that took down every worker that tried it."""
    cause = f"its worker process died {ATTEMPTS} times, perhaps for lack of memory"
    return Outcome(point, seed, cause)
