"""Probability laws of service, switch-over and visit times.

Every law has a `mean`, a raw `second_moment`, and a `recipe` that `sampling.draw` reads. Only a
Pareto law's second moment can be infinite.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from csma_core import limits, sampling
from csma_core.config.schema import (
    ROUNDING,
    Count,
    Distribution,
    NonNegative,
    Number,
    Positive,
    Schema,
    read_number,
    respell_kind,
)

Recipe = tuple[float, ...]


class Branch(NamedTuple):
    """One Erlang law in a mixture."""

    chance: float
    stages: int
    stage_mean: float


def two_moment_fit(mean: float, scv: float) -> tuple[Branch, ...]:
    """The Erlang mixture with this mean and squared coefficient of variation `scv` > 0."""
    if scv > 1:
        rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
        return Branch(1 - rare, 1, mean / (2 * (1 - rare))), Branch(rare, 1, mean / (2 * rare))
    n = max(2, math.ceil(1 / scv))
    shorter = (n * scv - math.sqrt(max(0.0, n * (1 + scv - n * scv)))) / (1 + scv)
    shorter = min(1.0, max(0.0, shorter))
    stage_mean = mean / (n - shorter)
    branches = Branch(shorter, n - 1, stage_mean), Branch(1 - shorter, n, stage_mean)
    return tuple(branch for branch in branches if branch.chance > 0)


def _mixture_recipe(branches: tuple[Branch, ...]) -> Recipe:
    return sampling.ERLANG_MIXTURE, len(branches), *(x for branch in branches for x in branch)


class Exponential(Schema):
    """The memoryless law."""

    kind: Literal["exponential"] = "exponential"
    mean: Positive

    @property
    def second_moment(self) -> float:
        return 2 * self.mean**2

    @property
    def branches(self) -> tuple[Branch, ...]:
        return (Branch(1.0, 1, self.mean),)

    @property
    def recipe(self) -> Recipe:
        return sampling.EXPONENTIAL, self.mean


class Deterministic(Schema):
    """Always `value`. A bare number stands for this."""

    kind: Literal["deterministic"] = "deterministic"
    value: NonNegative

    @property
    def mean(self) -> float:
        return self.value

    @property
    def second_moment(self) -> float:
        return self.value**2

    @property
    def recipe(self) -> Recipe:
        return sampling.CONSTANT, self.value


class Uniform(Schema):
    """Spread evenly from `low` to `high`."""

    kind: Literal["uniform"] = "uniform"
    low: NonNegative
    high: NonNegative

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be greater than low ({self.low:g})")
        return self

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def second_moment(self) -> float:
        return (self.low**2 + self.low * self.high + self.high**2) / 3

    @property
    def recipe(self) -> Recipe:
        return sampling.UNIFORM, self.low, self.high


class Erlang(Schema):
    """The sum of `k` like exponentials. `mean` is that of the sum."""

    kind: Literal["erlang"] = "erlang"
    k: Count
    mean: Positive

    @property
    def second_moment(self) -> float:
        return self.mean**2 * (1 + 1 / self.k)

    @property
    def branches(self) -> tuple[Branch, ...]:
        return (Branch(1.0, self.k, self.mean / self.k),)

    @property
    def recipe(self) -> Recipe:
        return _mixture_recipe(self.branches)


class Hyperexponential(Schema):
    """An exponential whose mean is one of `means`, picked with `probabilities`."""

    kind: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Distribution
    means: tuple[Positive, ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.means) != len(self.probabilities):
            raise ValueError(
                f"there are {len(self.probabilities)} probabilities but {len(self.means)} means"
            )
        return self

    @property
    def mean(self) -> float:
        return math.fsum(chance * mean for chance, _, mean in self.branches)

    @property
    def second_moment(self) -> float:
        return math.fsum(2 * chance * mean**2 for chance, _, mean in self.branches)

    @property
    def branches(self) -> tuple[Branch, ...]:
        pairs = zip(self.probabilities, self.means, strict=True)
        return tuple(Branch(chance, 1, mean) for chance, mean in pairs if chance > 0)

    @property
    def recipe(self) -> Recipe:
        return _mixture_recipe(self.branches)


class Lognormal(Schema):
    """`mean` and `sd` are those of the time itself, not of its logarithm."""

    kind: Literal["lognormal"] = "lognormal"
    mean: Positive
    sd: Positive

    @property
    def second_moment(self) -> float:
        return self.mean**2 + self.sd**2

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p((self.sd / self.mean) ** 2))

    @property
    def log_mean(self) -> float:
        return math.log(self.mean) - self.log_sd**2 / 2

    @property
    def recipe(self) -> Recipe:
        return sampling.LOGNORMAL, self.log_mean, self.log_sd


class Pareto(Schema):
    """A heavy tail: P(X > x) = (scale/x)^shape. Moments of order `shape` and above are infinite."""

    kind: Literal["pareto"] = "pareto"
    mean: Positive
    shape: Number = Field(description="Above 1. Up to 2, the variance is infinite.")

    @model_validator(mode="after")
    def _has_a_mean(self) -> Self:
        if self.shape <= 1:
            raise ValueError(f"shape ({self.shape:g}) must be above 1, or the mean is infinite")
        return self

    @property
    def scale(self) -> float:
        """The least value."""
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        """E[X^order]."""
        if order >= self.shape:
            return math.inf
        return self.scale**order * self.shape / (self.shape - order)

    @property
    def second_moment(self) -> float:
        return self.moment(2)

    @property
    def recipe(self) -> Recipe:
        return sampling.PARETO, self.scale, self.shape


class Empirical(Schema):
    """One of `values`, each as likely as any other."""

    kind: Literal["empirical"] = "empirical"
    values: tuple[NonNegative, ...] = Field(min_length=1, max_length=limits.EMPIRICAL_VALUES)

    @property
    def mean(self) -> float:
        return math.fsum(self.values) / len(self.values)

    @property
    def second_moment(self) -> float:
        return math.fsum(value**2 for value in self.values) / len(self.values)

    @property
    def recipe(self) -> Recipe:
        return sampling.EMPIRICAL, len(self.values), *self.values


class Moments(Schema):
    """A law known by two moments. Where more is needed, the two-moment fit stands in for it."""

    kind: Literal["moments"] = "moments"
    mean: NonNegative
    second_moment: NonNegative

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.second_moment < self.mean**2 * (1 - ROUNDING):
            raise ValueError(
                f"impossible moments: second_moment ({self.second_moment:g}) is below the square "
                f"of the mean ({self.mean**2:g}). It is E[X²], not the variance"
            )
        if self.mean**2 == 0 and self.second_moment > 0:
            raise ValueError("impossible moments: a time with mean 0 has second_moment 0")
        return self

    @property
    def branches(self) -> tuple[Branch, ...]:
        """The fit. It is empty if the variance is zero: the time is then the constant `mean`."""
        if self.second_moment <= self.mean**2 * (1 + ROUNDING):
            return ()
        return two_moment_fit(self.mean, self.second_moment / self.mean**2 - 1)

    @property
    def recipe(self) -> Recipe:
        return _mixture_recipe(self.branches) if self.branches else (sampling.CONSTANT, self.mean)


_AnyLaw = (
    Exponential
    | Deterministic
    | Uniform
    | Erlang
    | Hyperexponential
    | Lognormal
    | Pareto
    | Empirical
    | Moments
)
_KINDS = [law.model_fields["kind"].default for law in _AnyLaw.__args__]


def _read_law(data: Any) -> Any:
    if isinstance(data, str | int | float):
        return {"kind": "deterministic", "value": read_number(data)}
    return respell_kind(data, _KINDS, "law")


Law = Annotated[_AnyLaw, Field(discriminator="kind"), BeforeValidator(_read_law)]

# The keys of any law that carry its unit, and to which power.
_POWERS = dict.fromkeys(("mean", "means", "value", "values", "low", "high", "sd"), 1)
_POWERS["second_moment"] = 2


def scaled(law: Law, factor: float) -> Law:
    """The law of `factor` times the value."""

    def times(value: Any, by: float) -> Any:
        return tuple(each * by for each in value) if isinstance(value, tuple) else value * by

    return law.model_copy(
        update={key: times(value, factor ** _POWERS[key]) for key, value in law if key in _POWERS}
    )
