"""One comparison of a run with theory. The verdict is made of these."""

from dataclasses import dataclass
from typing import Literal

Outcome = Literal["agrees", "disagrees", "inconclusive", "not applicable"]


@dataclass(frozen=True)
class Check:
    """`detail` is a sentence for the user: what was measured and expected, or why not."""

    name: str
    outcome: Outcome
    detail: str
