"""Service disciplines: how many packets a node sends once it holds the channel.

The branching ones are those for which exact waits are known. Symbols follow van der Mei and Levy,
"Polling systems in heavy traffic: Exhaustiveness of service policies".
"""

import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from csma_core.config.schema import Count, PositiveProbability, Probability, Schema, respell_kind

# The rule that a visit follows. Gated and exhaustive service are the binomial rules at r = 1.
GATED, EXHAUSTIVE, FRACTIONAL, LIMITED, BERNOULLI = range(5)


def exhaustiveness(rule: int, r: float, load: float) -> float:
    """f: how many packets fewer a visit leaves behind, on average, per packet that it found."""
    if rule == GATED:
        return r * (1 - load)
    if rule == FRACTIONAL:
        return r * (1 - load) / (1 - r * load)
    return r


def optimal_gamma(rule: int, r: float, load: float, weight: float) -> float:
    """γ of Dorsman et al., equation (34). A rule that is not branching counts as exhaustive."""
    if rule in (LIMITED, BERNOULLI):
        r = 1.0
    return math.sqrt(weight * (1 - load) / exhaustiveness(rule, r, load))


class _Discipline(Schema):
    """`rule` is how a visit goes. Exact waits are known if it is `branching`."""

    rule: ClassVar[int]
    branching: ClassVar[bool] = True


class Exhaustive(_Discipline):
    """Send until the queue is empty."""

    kind: Literal["exhaustive"] = "exhaustive"
    rule = EXHAUSTIVE
    r: ClassVar[float] = 1.0


class Gated(_Discipline):
    """Send the packets that were there as the turn began."""

    kind: Literal["gated"] = "gated"
    rule = GATED
    r: ClassVar[float] = 1.0


class BinomialGated(_Discipline):
    """Send each packet that was there with chance `r`."""

    kind: Literal["binomial-gated"] = "binomial-gated"
    rule = GATED
    r: PositiveProbability
    dynamic: bool = False


class BinomialExhaustive(_Discipline):
    """Pick each packet that was there with chance `r`, and send until only the rest are left."""

    kind: Literal["binomial-exhaustive"] = "binomial-exhaustive"
    rule = EXHAUSTIVE
    r: PositiveProbability
    dynamic: bool = False


class FractionalExhaustive(_Discipline):
    """Send each packet with chance `r`, also those that come during the turn."""

    kind: Literal["fractional-exhaustive"] = "fractional-exhaustive"
    rule = FRACTIONAL
    r: PositiveProbability


class KLimited(_Discipline):
    """Send until the queue is empty or `k` packets are sent."""

    kind: Literal["k-limited"] = "k-limited"
    rule = LIMITED
    branching = False
    k: Count


class Bernoulli(_Discipline):
    """After each packet, stay for another with chance `p`."""

    kind: Literal["bernoulli"] = "bernoulli"
    rule = BERNOULLI
    branching = False
    p: Probability


Branching = Exhaustive | Gated | BinomialGated | BinomialExhaustive | FractionalExhaustive
_AnyDiscipline = Branching | KLimited | Bernoulli
_KINDS = [discipline.model_fields["kind"].default for discipline in _AnyDiscipline.__args__]


def _read_discipline(data: Any) -> Any:
    return respell_kind(data, _KINDS, "discipline")


Discipline = Annotated[
    _AnyDiscipline, Field(discriminator="kind"), BeforeValidator(_read_discipline)
]


def parameter(discipline: Discipline) -> float:
    """The one number that the discipline's rule takes: r, k or p."""
    if isinstance(discipline, KLimited):
        return discipline.k
    return discipline.p if isinstance(discipline, Bernoulli) else discipline.r


def is_dynamic(discipline: Discipline) -> bool:
    """Whether the node picks a new r in each turn."""
    return isinstance(discipline, BinomialGated | BinomialExhaustive) and discipline.dynamic
