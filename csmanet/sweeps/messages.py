"""What passes between a sweep and its workers. A job needs no file of the caller's."""

from typing import Any

from msgspec import Struct, field

# A job that takes its worker down this often is taken to be the cause.
ATTEMPTS = 3


class SweepJob(Struct):
    """One run. `scenario` is resolved, as JSON, and `policies` holds its files by their paths."""

    point: int
    seed: int
    engine: str
    scenario: str
    policies: dict[str, bytes]


class Outcome(Struct):
    """The rows of one run, or why it has none."""

    point: int
    seed: int
    error: str | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)


def killed(point: int, seed: int) -> Outcome:
    cause = f"its worker process died {ATTEMPTS} times, perhaps for lack of memory"
    return Outcome(point, seed, cause)
