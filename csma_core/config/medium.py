"""The `medium` table: the paper's channel, a slotted one with collisions, or a hearing graph."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, WrapValidator, model_serializer, model_validator

from csma_core import limits, wifi
from csma_core.config.schema import (
    Count,
    Name,
    NonNegative,
    Positive,
    Schema,
    choose,
    pair_of,
    read_number_or_word,
)

# How the word "best" is held, until its number has been worked out. No file can give this number.
BEST = -1.0
# Bytes of payload under a standard, for a node that gives no size.
USUAL_PACKET_SIZE = 1500
_LAYOUTS = ("line", "ring", "grid")
_GRAPH_KEYS = ("links", "layout", "range")
_SLOT_KEYS = ("standard", "slot", "collision_time", "overhead")
# A constant that is copied from a table has few digits.
_SAME_CONSTANT = 1e-3


class SlotTimes(NamedTuple):
    """The constants of a slotted channel, as in `wifi.Timing`. With `symbol` 0, a success costs
    `after_success` beyond its turn, and a collision `after_collision` in all.
    """

    slot: float
    difs: float
    header: float
    symbol: float
    after_success: float
    after_collision: float
    cw_min: int
    cw_max: int


def _read_best(value: Any, check: Callable[[Any], Any]) -> Any:
    value = read_number_or_word(value, ["best"])
    return BEST if value == "best" else check(value)


def _read_standard(name: Any) -> Any:
    if isinstance(name, str) and (
        found := re.fullmatch(r"(?i)(ieee)?\W*(802\.?)?(11)?\W*(\w)\W*", name)
    ):
        name = f"802.11{found[4]}"
    return choose(name, wifi.STANDARDS, "standard")


_Pairs = Annotated[
    tuple[Annotated[tuple[Name, Name], pair_of('names, as in ["a", "b"]')], ...],
    Field(max_length=limits.LINKS),
]
_Standard = Annotated[Literal["802.11a", "802.11b", "802.11g"], BeforeValidator(_read_standard)]
_Layout = Annotated[
    Literal["line", "ring", "grid"], BeforeValidator(lambda word: choose(word, _LAYOUTS, "layout"))
]


class MediumSettings(Schema):
    """The channel that the nodes share. Once resolved, `backoff_rate` is a number, and a standard
    has set `bitrate`.
    """

    backoff_rate: Annotated[Positive, WrapValidator(_read_best)] = Field(1.0, description="ν0")
    bitrate: Positive | None = Field(None, description="Bits per unit of time.")

    slot: NonNegative | None = Field(None, description="Starts within one slot collide.")
    collision_time: NonNegative | None = Field(None, description="All that a collision takes.")
    overhead: NonNegative | None = Field(None, description="After each turn. Default: 0.")
    standard: _Standard | None = Field(None, description="In place of those three.")
    mbps: Positive | None = Field(None, description="One of the standard's rates.")
    eifs: bool | None = Field(None, description="A collision lasts as long as a success.")

    links: _Pairs | None = Field(None, description="Pairs of nodes that hear each other.")
    layout: _Layout | None = None
    columns: Count | None = Field(None, description="Of a grid. Default: ⌈√n⌉.")
    range: NonNegative | None = Field(None, description="Nodes this near hear each other.")
    spoils: _Pairs | None = Field(None, description="The first of each pair spoils the second.")
    interference_range: NonNegative | None = Field(
        None, description="A hidden node this near to a `receiver` spoils it."
    )

    @property
    def channel(self) -> Literal["exponential", "slotted", "graph"]:
        if self.standard or self.slot:
            return "slotted"
        is_graph = self.links is not None or self.layout or self.range is not None
        return "graph" if is_graph else "exponential"

    @property
    def timing(self) -> wifi.Timing | None:
        """The standard's timing, if there is one."""
        if self.standard is None or self.mbps is None:
            return None
        return wifi.timing(self.standard, self.mbps, bool(self.eifs))

    @property
    def slots(self) -> SlotTimes | None:
        """None unless the channel is slotted."""
        if timing := self.timing:
            return SlotTimes(*(getattr(timing, key) for key in SlotTimes._fields))
        if not self.slot:
            return None
        after_success, after_collision = self.overhead or 0.0, self.collision_time or 0.0
        return SlotTimes(self.slot, 0.0, 0.0, 0.0, after_success, after_collision, 15, 1023)

    def overhead_of(self, airtime: float) -> float:
        """H, for a turn of that length."""
        return timing.overhead(airtime) if (timing := self.timing) else self.overhead or 0.0

    def collision_time_of(self, airtime: float) -> float:
        """C, if the longest frame in the collision has that airtime."""
        timing = self.timing
        return timing.collision_time(airtime) if timing else self.collision_time or 0.0

    @property
    def wants_best_rate(self) -> bool:
        """Before resolving: whether ν0 is to be worked out."""
        is_default = "backoff_rate" not in self.model_fields_set
        return self.backoff_rate == BEST or (is_default and self.standard is not None)

    def best_rate(self, airtime: float) -> float:
        """ν0 = x*/slot, for packets of that mean airtime."""
        if (slots := self.slots) is None:
            raise ValueError(
                'backoff_rate = "best" needs a "slot" or a "standard": '
                "without collisions, a higher rate is always better"
            )
        rate = wifi.best_attempt_rate(slots.slot, self.collision_time_of(airtime)) / slots.slot
        if not math.isfinite(rate):
            raise ValueError('backoff_rate = "best" needs a "collision_time" greater than 0')
        return rate

    def check_constants(self, airtime: float) -> None:
        """Refuse a constant that is not the standard's, for packets of that mean airtime."""
        if (timing := self.timing) is None:
            return
        of_the_standard = {
            "bitrate": timing.bitrate,
            "slot": timing.slot,
            "collision_time": timing.collision_time(airtime),
            "overhead": timing.overhead(airtime),
        }
        for key, value in of_the_standard.items():
            given = getattr(self, key)
            if given is not None and not math.isclose(given, value, rel_tol=_SAME_CONSTANT):
                raise ValueError(
                    f"{key} ({given:g}) contradicts {self.standard} at {self.mbps:g} Mbit/s, which "
                    f'gives {value:g}. Leave out "{key}", or leave out the standard'
                )

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """A standard's bitrate is not saved, so an edit of `mbps` takes effect."""
        table = dump(self)
        if self.backoff_rate == BEST and "backoff_rate" in table:
            table["backoff_rate"] = "best"
        if (timing := self.timing) and self.bitrate == timing.bitrate:
            table.pop("bitrate", None)
        return table

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        if self.standard:
            if self.mbps is None:
                rates = ", ".join(f"{rate:g}" for rate in wifi.STANDARDS[self.standard].rates)
                raise ValueError(f'{self.standard} needs "mbps". Choose from {rates}')
            wifi.timing(self.standard, self.mbps)  # refuses a rate that it lacks
        elif keys := self._given("mbps", "eifs"):
            way_out = ' Without one, give a "bitrate"' * (keys[0] == "mbps")
            raise ValueError(f'"{keys[0]}" needs a "standard", such as "802.11a".{way_out}')
        elif self.slot and self.collision_time is None:
            raise ValueError('"slot" needs a "collision_time": how long a collision lasts')
        elif (self.overhead and not self.slot) or (self.collision_time and self.slot is None):
            key = "overhead" if self.overhead else "collision_time"
            raise ValueError(f'"{key}" needs a "slot" greater than 0')
        return self

    @model_validator(mode="after")
    def _check_graph(self) -> Self:
        ways, hidden = self._given(*_GRAPH_KEYS), self._given("spoils", "interference_range")
        for keys, what in (ways, "who hears whom"), (hidden, "who spoils whom"):
            if len(keys) > 1:
                raise ValueError(f'"{keys[0]}" and "{keys[1]}" both say {what}: keep one')
        if (ways or hidden) and self.channel == "slotted":
            raise ValueError(
                f'slots on a hearing graph are not modelled. Leave out "{(ways + hidden)[0]}", '
                f'or leave out "{self._given(*_SLOT_KEYS)[0]}" and the keys that go with it'
            )
        if hidden and not ways:
            raise ValueError(
                f'"{hidden[0]}" is about hidden nodes, but here all hear all. Give "links", a '
                '"layout" or a "range". With links = [], no node hears another'
            )
        if self.columns is not None and self.layout != "grid":
            raise ValueError('"columns" needs layout = "grid"')
        return self
