"""One node's settings, as a scenario or a guest gives them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from csma_core import limits
from csma_core.config.disciplines import Discipline, Exhaustive, optimal_gamma, parameter
from csma_core.config.laws import Deterministic, Law
from csma_core.config.schema import (
    Count,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveProbability,
    Probability,
    Schema,
    choose,
    fold,
    read_number,
    suggestion,
)
from csma_core.step_size import DECAYING

BUILT_IN = ("adaptive", "fixed")
# What a node that estimates its load assumes until it has sent a packet.
FIRST_GUESS_OF_LOAD = 0.1
_TRAFFIC_KEYS = ("service", "discipline", "weight", "when_empty", "buffer", "estimate_window")


def _or_word(word: str) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, str) and fold(value).replace("-", "").isalpha():
            return choose(value, [word], "value")
        return read_number(value)

    return BeforeValidator(read)


def _read_kind(kind: Any) -> Any:
    if isinstance(kind, str) and ".py:" in kind:
        return kind.strip()
    try:
        return choose(kind, BUILT_IN, "algorithm")
    except ValueError as error:
        raise ValueError(f'{error} Name a policy of your own as "my_file.py:MyPolicy".') from None


class Algorithm(Schema):
    """How a node sets its p. A user's own policy may take further keys."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, BeforeValidator(_read_kind)] = Field(
        "adaptive", examples=[*BUILT_IN, "my_file.py:MyPolicy"]
    )
    M: Positive = 35.0
    alpha: Positive = 0.001
    step: Annotated[PositiveProbability | Literal["decaying"], _or_word("decaying")] = "decaying"

    @property
    def is_custom(self) -> bool:
        return self.kind not in BUILT_IN

    @property
    def short_kind(self) -> str:
        """`kind` without the policy file's folder."""
        return self.kind.replace("\\", "/").rpartition("/")[2]

    @property
    def step_code(self) -> float:
        """`step` in the form that `step_size` takes."""
        return DECAYING if self.step == "decaying" else self.step

    def overridden(self, own: "Algorithm") -> "Algorithm":
        keys = own.model_dump(exclude_unset=True)
        same_kind = keys.get("kind", self.kind) == self.kind
        inherited = self.model_dump(include=None if same_kind else set(Algorithm.model_fields))
        return Algorithm.model_validate(inherited | keys)

    def check_keys(self) -> None:
        if self.model_extra and not self.is_custom:
            key = next(iter(self.model_extra))
            hint = suggestion(key, Algorithm.model_fields)
            if key in NodeSettings.model_fields:
                hint = "It belongs in the node's own table."
            raise ValueError(f'algorithm: unknown key "{key}". {hint}')


class NodeSettings(Schema):
    name: Name
    count: Annotated[Count, Field(le=limits.NODES)] = 1
    algorithm: Algorithm = Algorithm()
    gamma: Annotated[Positive | Literal["estimate"] | None, _or_word("estimate")] = None
    theta0: Positive | None = None
    p: PositiveProbability | None = Field(None, description='For the algorithm "fixed".')
    clock_skew: Annotated[Number, Field(gt=-1)] = 0.0
    miss_probability: Probability = 0.0
    airtime: Law = Field(Deterministic(value=1), description="For a node without traffic.")

    arrival_rate: NonNegative | None = None
    service: Law | None = None
    discipline: Discipline = Exhaustive()
    weight: Positive | None = Field(None, description="c, the cost of waiting. Default: the load.")
    cost: NonNegative | None = Field(None, description="d, in the budget Σ d·r ≤ 1 of `optimise`.")
    when_empty: Annotated[
        Literal["contend", "silent"],
        BeforeValidator(lambda word: choose(word, ("contend", "silent"), "value")),
    ] = "contend"
    buffer: Count | None = Field(None, description="Packets held, with the one being sent.")
    estimate_window: Count = Field(1000, description="Packets that an estimate of load remembers.")

    @property
    def has_traffic(self) -> bool:
        return self.arrival_rate is not None

    @property
    def load(self) -> float:
        if self.arrival_rate is None or self.service is None:
            return 0.0
        return self.arrival_rate * self.service.mean

    @property
    def true_gamma(self) -> float | None:
        """γ as given, or as it follows from the real load. None if there is no such thing."""
        if isinstance(self.gamma, float):
            return self.gamma
        if not self.has_traffic or self.load >= 1:
            return None
        return self._gamma_at(self.load) or None

    @property
    def first_gamma(self) -> float | None:
        """The γ that the node starts with."""
        return self._gamma_at(FIRST_GUESS_OF_LOAD) if self.gamma == "estimate" else self.true_gamma

    @property
    def first_theta(self) -> float:
        gamma = self.first_gamma
        assert gamma is not None
        return min(max(self.theta0 or gamma, self.algorithm.alpha), 1 / gamma)

    def _gamma_at(self, load: float) -> float:
        rule, r = self.discipline.rule, parameter(self.discipline)
        return optimal_gamma(rule, r, load, self.weight or load)

    @model_validator(mode="after")
    def _check_traffic(self) -> Self:
        if not self.has_traffic:
            if key := self._first_changed(*_TRAFFIC_KEYS):
                raise ValueError(f'"{key}" needs an "arrival_rate"')
            if self.gamma == "estimate":
                raise ValueError('gamma = "estimate" needs an "arrival_rate" to learn from')
        elif self.service is None or self.service.mean == 0:
            raise ValueError('"arrival_rate" needs a "service" time with a mean greater than 0')
        elif self._first_changed("airtime"):
            raise ValueError('"airtime" is for a node without traffic; this one has "service"')
        return self

    def _first_changed(self, *keys: str) -> str | None:
        fields = NodeSettings.model_fields
        return next((key for key in keys if getattr(self, key) != fields[key].default), None)

    def under(self, common: Algorithm) -> "NodeSettings":
        """These settings with the scenario's algorithm filled in, and checked against it."""
        node = self.model_copy(update={"algorithm": common.overridden(self.algorithm)})
        node.check_algorithm()
        return node

    def check_algorithm(self) -> None:
        self.algorithm.check_keys()
        if self.algorithm.kind == "fixed" and self.p is None:
            raise ValueError('the algorithm "fixed" needs the node\'s "p"')
        if self.algorithm.kind != "adaptive":
            return
        gamma, alpha = self.first_gamma, self.algorithm.alpha
        if gamma is None:
            raise ValueError(f'needs a "gamma"{self._why_no_gamma()}')
        if alpha >= 1 / gamma:
            raise ValueError(
                f"alpha ({alpha:g}) must be below 1/gamma ({1 / gamma:g}), or θ has no room to move"
            )
        if self.theta0 is not None and not alpha <= self.theta0 <= 1 / gamma:
            raise ValueError(
                f"theta0 ({self.theta0:g}) must lie between alpha ({alpha:g}) "
                f"and 1/gamma ({1 / gamma:g})"
            )

    def _why_no_gamma(self) -> str:
        if self.has_traffic:
            return f": none follows from its own load of {self.load:g}"
        if self.p is not None:
            return '; to keep its "p", set algorithm = { kind = "fixed" }'
        return ', or an "arrival_rate" from which one follows'

    def copies(self) -> list["NodeSettings"]:
        """The single nodes that `count` stands for."""
        if self.count == 1:
            return [self]
        return [
            self.model_copy(update={"name": f"{self.name}-{number}", "count": 1})
            for number in range(1, self.count + 1)
        ]

    def changed(self, change: "Change") -> "NodeSettings":
        if change.arrival_rate is not None and not self.has_traffic:
            raise ValueError(f'"{self.name}" has no traffic, so no "arrival_rate" to change')
        if change.p is not None and self.algorithm.kind != "fixed":
            raise ValueError(f'"{self.name}" sets its own p: its algorithm is not "fixed"')
        keys = self.model_dump() | change.model_dump(exclude_none=True) | {"theta0": None}
        node = NodeSettings.model_validate(keys)
        node.check_algorithm()
        return node


class Change(Schema):
    """What a `set` event may change."""

    name: Name
    gamma: Positive | None = None
    p: PositiveProbability | None = None
    arrival_rate: NonNegative | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.gamma is None and self.p is None and self.arrival_rate is None:
            raise ValueError('give at least one of "gamma", "p" and "arrival_rate"')
        return self
