"""Random streams that give the same numbers in Python and in compiled code.

The generator is SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number
generators"). Its state is one word, so ten thousand nodes can each own several.
"""

import hashlib
import json
import math
from dataclasses import dataclass, field

_WORD = 0xFFFFFFFFFFFFFFFF


def derive_key(*parts: int | str) -> int:
    """A 64-bit key for one purpose, unrelated to the key of any other list of parts."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:8], "big")


@dataclass(slots=True)
class Stream:
    """A stream of random numbers. `ahead` is its next exponential, drawn beforehand."""

    state: int
    ahead: float = field(init=False)

    def __post_init__(self) -> None:
        self.ahead = -math.log(uniform(self))


def uniform(stream: Stream) -> float:
    """The next number, strictly between 0 and 1."""
    z = stream.state = (stream.state + 0x9E3779B97F4A7C15) & _WORD
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _WORD
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _WORD
    return (((z ^ (z >> 31)) >> 12) + 0.5) * 2.0**-52


def exponential(stream: Stream) -> float:
    """Drawn one call ahead, so that compiled code never stands waiting for the logarithm."""
    drawn, stream.ahead = stream.ahead, -math.log(uniform(stream))
    return drawn


def normal(stream: Stream) -> float:
    """A standard normal number, by Box and Muller's method."""
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


def erlang(stream: Stream, stages: int) -> float:
    """The sum of `stages` exponentials of mean 1."""
    if stages <= 12:
        product = 1.0
        for _ in range(stages):
            product *= uniform(stream)
        return -math.log(product)
    # Marsaglia and Tsang, "A simple method for generating gamma variables": constant time.
    d = stages - 1 / 3
    while True:
        x = normal(stream)
        root = 1 + x / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and -exponential(stream) < x * x / 2 + d - d * v + d * math.log(v):
            return d * v


def binomial(stream: Stream, trials: int, chance: float) -> int:
    """The successes in so many trials."""
    if chance >= 1:
        return trials
    successes = 0
    for _ in range(trials):
        successes += uniform(stream) < chance
    return successes
