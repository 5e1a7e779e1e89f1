"""The `algorithm` table, which a scenario gives for all nodes and a node may override."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, PrivateAttr, WrapValidator

from csma_core import wifi
from csma_core.config.medium import MediumSettings
from csma_core.config.schema import (
    Count,
    Positive,
    PositiveProbability,
    Schema,
    Whole,
    choose,
    fold,
    read_number_or_word,
    suggestion,
    validate,
)
from csma_core.step_size import DECAYING

BUILT_IN = ("adaptive", "fixed", "dcf", "idle-sense", "target-share")
# How the word "auto" is held, until its number has been worked out. No file can give this number.
AUTO = -1.0
_AUTO_KEYS = ("alpha", "step")


def _read_kind(kind: Any) -> Any:
    if isinstance(kind, str) and ".py:" in kind:
        return kind.strip()
    try:
        return choose(kind, BUILT_IN, "algorithm")
    except ValueError as error:
        raise ValueError(f'{error} Name a policy of your own as "my_file.py:MyPolicy".') from None


def _or_auto(*other_words: str) -> WrapValidator:
    def read(value: Any, check: Callable[[Any], Any]) -> Any:
        value = read_number_or_word(value, ["auto", *other_words])
        return AUTO if value == "auto" else check(value)

    return WrapValidator(read)


_SPELL_AUTO = PlainSerializer(lambda value: "auto" if value == AUTO else value)


_Window = Annotated[Whole, Field(le=2**30)]
_OR_UNLIMITED = BeforeValidator(lambda value: read_number_or_word(value, ["unlimited"]))


class DcfKeys(Schema):
    """The further keys of the algorithm "dcf"."""

    cw_min: _Window | None = Field(None, description="For dcf. Default: the standard's, or 15.")
    cw_max: _Window | None = Field(None, description="For dcf. Default: 1023.")
    attempts: Annotated[Count | Literal["unlimited"], _OR_UNLIMITED] = Field(
        wifi.ATTEMPTS, description="For dcf. A packet is dropped after this many collisions."
    )


class IdleSenseKeys(Schema):
    """The further keys of the algorithm "idle-sense"."""

    target: Positive | None = Field(None, description="For idle-sense. Idle slots in a round.")
    cw_min: _Window | None = None


class TargetShareKeys(Schema):
    """The further keys of the algorithm "target-share"."""

    gain: Positive = Field(0.01, description="For target-share. η")


FURTHER_KEYS: dict[str, type[Schema]] = {
    "dcf": DcfKeys,
    "idle-sense": IdleSenseKeys,
    "target-share": TargetShareKeys,
}


class Algorithm(Schema):
    """How a node sets its p or its window.

    Some kinds take further keys, which are held as extras: a user's own policy may give the same
    names any meaning.
    """

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, BeforeValidator(_read_kind)] = Field(
        "adaptive", examples=[*BUILT_IN, "my_file.py:MyPolicy"]
    )
    M: Positive = 35.0
    alpha: Annotated[Positive, _or_auto(), _SPELL_AUTO] = 0.001
    step: Annotated[
        PositiveProbability | Literal["decaying"], _or_auto("decaying"), _SPELL_AUTO
    ] = "decaying"
    # The further keys' defaults that follow from the medium. They are not saved.
    _of_the_channel: dict[str, Any] = PrivateAttr({})

    @property
    def counts_slots(self) -> bool:
        """Whether it is a built-in kind with a contention window, in place of a p."""
        return self.kind in ("dcf", "idle-sense")

    @property
    def is_tuned(self) -> bool:
        """Whether M, alpha and step reach its policy."""
        return self.kind == "adaptive" or self.is_custom

    @property
    def further_keys(self) -> dict[str, Any]:
        """Those of its kind, with the defaults of a resolved node filled in."""
        return self._of_the_channel | (self.model_extra or {})

    @property
    def cw_min(self) -> int:
        return int(self.further_keys["cw_min"])

    @property
    def cw_max(self) -> int:
        return int(self.further_keys["cw_max"])

    @property
    def target(self) -> float:
        return float(self.further_keys["target"])

    @property
    def gain(self) -> float:
        return float(self.further_keys["gain"])

    @property
    def attempt_limit(self) -> int:
        """The collisions after which a packet is dropped, or 0 if it never is."""
        attempts = self.further_keys.get("attempts")
        return attempts if type(attempts) is int and 0 < attempts < 2**63 else 0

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

    @property
    def auto_keys(self) -> list[str]:
        """The keys that say "auto"."""
        return [key for key in _AUTO_KEYS if getattr(self, key) == AUTO]

    @property
    def given(self) -> dict[str, Any]:
        """The keys that were written, as opposed to the defaults."""
        return self.model_dump(exclude_unset=True)

    def without(self, keys: Iterable[str]) -> "Algorithm":
        """As if these keys had not been written."""
        left_out = set(keys)
        kept = {key: value for key, value in self.given.items() if key not in left_out}
        return Algorithm.model_validate(kept)

    def overridden(self, own: "Algorithm") -> "Algorithm":
        """With the keys that a node gave itself. Another kind inherits no further keys."""
        keys = own.given
        kind = keys.get("kind", self.kind)
        if kind in FURTHER_KEYS and own.model_extra:
            keys = own._with_keys_of(kind).given
        inherited = self.model_dump(
            include=None if kind == self.kind else set(Algorithm.model_fields)
        )
        return Algorithm.model_validate(inherited | keys)

    def checked(self, node_keys: Iterable[str]) -> "Algorithm":
        """With its further keys checked against its kind. A user's own policy takes any."""
        if not self.model_extra or self.is_custom:
            return self
        if self.kind in FURTHER_KEYS:
            return self._with_keys_of(self.kind)
        key = next(iter(self.model_extra))
        raise ValueError(f'algorithm: unknown key "{key}". {_hint(key, self.kind, node_keys)}')

    def _with_keys_of(self, kind: str) -> "Algorithm":
        extra, schema = self.model_extra or {}, FURTHER_KEYS[kind]
        for key in extra:
            if fold(key) not in map(fold, schema.model_fields):
                node_keys = ["target"] * (kind == "target-share")
                raise ValueError(f'algorithm: unknown key "{key}". {_hint(key, kind, node_keys)}')
        further = validate(schema, extra, "algorithm").model_dump(
            exclude_unset=True, exclude_none=True
        )
        usual = {key: value for key, value in self.given.items() if key not in extra}
        return Algorithm.model_validate(usual | further)

    def on_channel(self, medium: MediumSettings, airtime: float) -> "Algorithm":
        """With the defaults of its further keys, for packets of that mean airtime."""
        if self.kind not in FURTHER_KEYS:
            return self
        defaults = FURTHER_KEYS[self.kind]().model_dump(exclude_none=True)
        if slots := medium.slots:
            given = self.model_extra or {}
            if self.kind == "dcf":
                defaults |= {"cw_min": slots.cw_min, "cw_max": slots.cw_max}
                _check_windows(**{key: (defaults | given)[key] for key in ("cw_min", "cw_max")})
            elif self.kind == "idle-sense":
                best = wifi.best_idle_slots(slots.slot, medium.collision_time_of(airtime))
                if not (best or "target" in given):
                    raise ValueError('"idle-sense" needs a "target" where collisions take no time')
                defaults |= {"cw_min": slots.cw_min, "target": best}
        whole = self.model_copy()
        whole._of_the_channel = defaults
        return whole


def _check_windows(cw_min: int, cw_max: int) -> None:
    if cw_max < max(cw_min, 1):
        raise ValueError(
            f"algorithm: cw_max ({cw_max}) must be at least 1, and at least cw_min ({cw_min})"
        )


def _hint(key: str, kind: str, node_keys: Iterable[str]) -> str:
    if key in node_keys and (key != "target" or kind == "target-share"):
        return "It belongs in the node's own table."
    for other, schema in FURTHER_KEYS.items():
        if key in schema.model_fields:
            return f'It is for kind = "{other}", not "{kind}".'
    further = FURTHER_KEYS[kind].model_fields if kind in FURTHER_KEYS else {}
    return suggestion(key, [*Algorithm.model_fields, *further])


class Inherited(Schema):
    """What the nodes of a loaded or saved scenario copied from its `algorithm`.

    With it, a later edit of that table still reaches them.
    """

    algorithm: Algorithm = Algorithm()
    own: dict[str, tuple[str, ...]] = Field(
        {}, description="By node, the keys that it gave itself, with the same value."
    )
    best_backoff_rate: Positive | None = Field(None, description='What "best" came to.')

    def written_by(self, name: str, whole: Algorithm) -> Algorithm:
        """The part of a node's `whole` algorithm that is no copy."""
        copied = self.algorithm.model_dump()
        if whole.kind != self.algorithm.kind:
            copied = {key: copied[key] for key in Algorithm.model_fields}
        same = {key for key, value in whole.given.items() if (key, value) in copied.items()}
        return whole.without(same.difference(self.own.get(name, ())))
