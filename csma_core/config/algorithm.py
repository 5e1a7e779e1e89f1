"""The `algorithm` table, which a scenario gives for all nodes and a node may override."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, WrapValidator

from csma_core.config.schema import (
    Positive,
    PositiveProbability,
    Schema,
    choose,
    read_number_or_word,
    suggestion,
)
from csma_core.step_size import DECAYING

BUILT_IN = ("adaptive", "fixed")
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


class Algorithm(Schema):
    """How a node sets its p. A user's own policy may take further keys."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, BeforeValidator(_read_kind)] = Field(
        "adaptive", examples=[*BUILT_IN, "my_file.py:MyPolicy"]
    )
    M: Positive = 35.0
    alpha: Annotated[Positive, _or_auto(), _SPELL_AUTO] = 0.001
    step: Annotated[
        PositiveProbability | Literal["decaying"], _or_auto("decaying"), _SPELL_AUTO
    ] = "decaying"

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
        """With the keys that a node gave itself. Another kind inherits no policy's extra keys."""
        keys = own.given
        same_kind = keys.get("kind", self.kind) == self.kind
        inherited = self.model_dump(include=None if same_kind else set(Algorithm.model_fields))
        return Algorithm.model_validate(inherited | keys)

    def check_keys(self, node_keys: Iterable[str]) -> None:
        """Refuse extra keys, unless a policy of the user's own is there to read them."""
        if self.model_extra and not self.is_custom:
            key = next(iter(self.model_extra))
            hint = suggestion(key, Algorithm.model_fields)
            if key in node_keys:
                hint = "It belongs in the node's own table."
            raise ValueError(f'algorithm: unknown key "{key}". {hint}')


class Inherited(Schema):
    """What the nodes of a loaded or saved scenario copied from its `algorithm`.

    With it, a later edit of that table still reaches them.
    """

    algorithm: Algorithm = Algorithm()
    own: dict[str, tuple[str, ...]] = Field(
        {}, description="By node, the keys that it gave itself, with the same value."
    )

    def written_by(self, name: str, whole: Algorithm) -> Algorithm:
        """The part of a node's `whole` algorithm that is no copy."""
        copied = self.algorithm.model_dump()
        if whole.kind != self.algorithm.kind:
            copied = {key: copied[key] for key in Algorithm.model_fields}
        same = {key for key, value in whole.given.items() if (key, value) in copied.items()}
        return whole.without(same.difference(self.own.get(name, ())))
