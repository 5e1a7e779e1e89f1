"""One node's settings, as a scenario or a guest gives them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from csma_core import limits
from csma_core.config.algorithm import AUTO as AUTO
from csma_core.config.algorithm import Algorithm as Algorithm
from csma_core.config.arrivals import (
    ArrivalFile,
    ArrivalProcess,
    Arrivals,
    LiveArrivals,
    OnOff,
    Poisson,
    Renewal,
)
from csma_core.config.disciplines import Discipline, Exhaustive, KLimited, optimal_gamma, parameter
from csma_core.config.laws import Deterministic, Law, Moments, Pareto, scaled
from csma_core.config.medium import USUAL_PACKET_SIZE, MediumSettings
from csma_core.config.schema import (
    LARGEST,
    Count,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveProbability,
    Probability,
    Schema,
    choose,
    pair_of,
    read_number_or_word,
)

# What a node that estimates its load assumes until it has sent a packet.
FIRST_GUESS_OF_LOAD = 0.1
BITS_PER_BYTE = 8
_OR_ESTIMATE = BeforeValidator(lambda value: read_number_or_word(value, ["estimate"]))
_TRAFFIC_KEYS = ("service", "discipline", "weight", "when_empty", "buffer", "estimate_window")
_PLACE_KEYS = ("position", "receiver", "hears")
# How a node with packets behaves if it is live, or its algorithm counts slots.
_ONE_PACKET_A_TURN: dict[str, Any] = {
    "discipline": KLimited.model_construct(k=1),
    "when_empty": "silent",
}
_LIVE_BUFFER, _LIVE_GAMMA = 1000, 0.1
_USUAL_SIZE = Deterministic.model_construct(value=float(USUAL_PACKET_SIZE))
_Point = Annotated[tuple[Number, Number], pair_of("numbers, as in [0, 40]")]
_Share = Annotated[Number, Field(gt=0, lt=1)]


class NodeSettings(Schema):
    """One entry of `nodes`. Once resolved, it is a single node with its whole algorithm, and its
    `service` or `airtime` is the law of the time, whatever that was worked out from.
    """

    name: Name
    count: Annotated[Count, Field(le=limits.NODES)] = 1
    # The entry whose `count` made this node. No file holds it: `resolve` tells it from the names.
    group: SkipJsonSchema[Name | None] = Field(None, exclude=True)
    algorithm: Algorithm = Algorithm()
    gamma: Annotated[
        Positive | Literal["estimate"] | None,
        _OR_ESTIMATE,
    ] = None
    theta0: Positive | None = None
    p: PositiveProbability | None = Field(None, description='For the algorithm "fixed".')
    target: _Share | None = Field(None, description='Its share of time, under "target-share".')
    clock_skew: Annotated[Number, Field(gt=-1)] = 0.0
    miss_probability: Probability = 0.0
    airtime: Law = Field(Deterministic(value=1), description="For a node without traffic.")
    packet_size: Law | None = Field(None, description="Bytes. It needs the medium's `bitrate`.")
    position: _Point | None = None
    receiver: _Point | None = Field(None, description="Where its packets are going.")
    hears: tuple[Name, ...] | None = Field(
        None, description="Neighbours beyond `links` or `layout`."
    )

    arrival_rate: NonNegative | None = Field(None, description="Of Poisson arrivals.")
    arrivals: Arrivals | None = Field(None, description="In place of `arrival_rate`.")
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
        return self.arrival_rate is not None or self.arrivals is not None

    @property
    def arrival_process(self) -> ArrivalProcess | None:
        """The arrivals, whichever key gave them. None for a node without traffic."""
        return self.arrivals if self.arrival_rate is None else Poisson(rate=self.arrival_rate)

    @property
    def mean_rate(self) -> float:
        """Packets per unit of time."""
        return self.arrivals.mean_rate if self.arrivals else self.arrival_rate or 0.0

    @property
    def is_poisson(self) -> bool:
        """Whether packets come singly in a Poisson stream, as the theory of waits assumes."""
        if self.arrivals is None:
            return self.has_traffic
        return isinstance(self.arrivals, Poisson) and self.arrivals.batch == 1

    @property
    def is_live(self) -> bool:
        return isinstance(self.arrivals, LiveArrivals)

    @property
    def _bitrate_of_sizes(self) -> float | None:
        """Set if each packet brings its size, from which its service time follows."""
        arrivals = self.arrivals
        return arrivals.bitrate if isinstance(arrivals, ArrivalFile | LiveArrivals) else None

    def live_service(self, size: float) -> float | None:
        """The time of a live packet of that many bytes. None if it is drawn from `service`."""
        bitrate = self._bitrate_of_sizes
        return None if bitrate is None else size * (BITS_PER_BYTE / bitrate)

    @property
    def load(self) -> float:
        return self.mean_rate * self.service.mean if self.service else 0.0

    @property
    def needs(self) -> frozenset[str]:
        """What a process must be able to do, beyond protocol 1, to play this node."""
        laws = [self.service, self.airtime]
        if isinstance(self.arrivals, Renewal):
            laws.append(self.arrivals.gap)
        elif isinstance(self.arrivals, OnOff):
            laws += [self.arrivals.on, self.arrivals.off]
        features = {
            "arrivals": self.has_traffic and not self.is_poisson,
            "pareto": any(isinstance(law, Pareto) for law in laws),
            "live": self.is_live,
            "target-share": self.algorithm.kind == "target-share",
        }
        return frozenset(feature for feature, needed in features.items() if needed)

    def order_table(self) -> dict[str, Any]:
        """The `settings` of a `Join` or `Set`: the keys of protocol 1, unless it `needs` more."""
        plain: dict[str, Any] = dict.fromkeys(("packet_size", *_PLACE_KEYS))
        if self.algorithm.kind != "target-share":
            plain["target"] = None
        if self.is_poisson:
            plain |= {"arrivals": None, "arrival_rate": self.mean_rate}
        table = self.model_copy(update=plain).model_dump(mode="json", exclude_none=True)
        if bitrate := self._bitrate_of_sizes:
            table["arrivals"]["bitrate"] = bitrate
            table["service"] = self.time_law.model_dump(mode="json")
        if not self.algorithm.is_custom:
            table["algorithm"] |= self.algorithm.further_keys
        if self.algorithm.counts_slots:
            table |= {"discipline": self.discipline.model_dump(), "when_empty": self.when_empty}
        return table

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """What follows from another key is not saved, so an edit of that key takes effect."""
        table = dump(self)
        if self.packet_size or self._bitrate_of_sizes:
            table.pop("service" if self.has_traffic else "airtime", None)
        if self.algorithm.counts_slots:
            for key, value in _ONE_PACKET_A_TURN.items():
                if getattr(self, key) == value:
                    table.pop(key, None)
        return table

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
        _check_one_process(self)
        if self.packet_size and (key := self._first_changed("service", "airtime")):
            raise ValueError(f'"packet_size" and "{key}" both set the time of a packet: keep one')
        if not self.has_traffic:
            if key := self._first_changed(*_TRAFFIC_KEYS):
                raise ValueError(f'"{key}" needs an "arrival_rate", or "arrivals"')
            if self.gamma == "estimate":
                raise ValueError('gamma = "estimate" needs an "arrival_rate" to learn from')
            return self
        if (law := self.service or self.packet_size) and law.mean == 0:
            raise self._needs_a_time()
        if self._first_changed("airtime"):
            raise ValueError('"airtime" is for a node without traffic; this one has "service"')
        return self

    def _needs_a_time(self) -> ValueError:
        return ValueError(
            f'"{"arrivals" if self.arrivals else "arrival_rate"}" needs a "service" time with '
            'a mean greater than 0, or such a "packet_size"'
        )

    @property
    def time_law(self) -> Law:
        """Of a resolved node: the time of one packet or, without traffic, of one turn.

        A live node's sizes are not known beforehand, so it plans for the usual one. So does its
        replay.
        """
        if isinstance(file := self.arrivals, ArrivalFile) and file.was_live and file.bitrate:
            return _time_to_send(_USUAL_SIZE, file.bitrate)
        return self.service or self.airtime

    def with_times(self, medium: MediumSettings) -> "NodeSettings":
        """These settings with `service` or `airtime` worked out from the sizes of the packets."""
        if self.is_live:
            return self._with_live_defaults(medium.bitrate)
        file = self.arrivals if isinstance(self.arrivals, ArrivalFile) else None
        has_sizes = self.packet_size or (file and file.contents and file.contents.mean_size)
        if medium.standard and not (has_sizes or self._first_changed("service", "airtime")):
            return self.model_copy(update={"packet_size": _USUAL_SIZE})._at_bitrate(medium.bitrate)
        if self.has_traffic and not (self.service or self.packet_size or file):
            raise self._needs_a_time()
        return self._at_bitrate(medium.bitrate)

    def _with_live_defaults(self, bitrate: float | None) -> "NodeSettings":
        for key, value in _ONE_PACKET_A_TURN.items():
            if key in self.model_fields_set and getattr(self, key) != value:
                raise ValueError(
                    "a live node cannot know when its next packet comes, so it is silent when "
                    f'empty and sends one packet a turn: leave out its "{key}"'
                )
        keys = _ONE_PACKET_A_TURN | {
            "buffer": self.buffer or _LIVE_BUFFER,
            "gamma": self.gamma or _LIVE_GAMMA,
            "arrivals": LiveArrivals(),
        }
        if not (self.service or self.packet_size):
            time = _time_to_send(_USUAL_SIZE, bitrate) if bitrate else Deterministic(value=1)
            keys |= {"service": time, "arrivals": LiveArrivals(bitrate=bitrate)}
        return self.model_copy(update=keys)._at_bitrate(bitrate)

    def replaying(self, file: ArrivalFile | None) -> "NodeSettings":
        """This resolved live node, with the file of the packets that it got, if it got any."""
        bitrate = self._bitrate_of_sizes
        if file is None:
            sizes = {"packet_size": _USUAL_SIZE} if bitrate else {}
            return self.model_copy(update={"arrivals": None, "arrival_rate": 0.0, **sizes})
        node = self.model_copy(update={"arrivals": file.model_copy(update={"was_live": True})})
        return node.model_copy(update={"service": None})._at_bitrate(bitrate) if bitrate else node

    def under(self, algorithm: Algorithm) -> "NodeSettings":
        """These settings with their whole algorithm, and checked against it."""
        keys: dict[str, Any] = {"algorithm": algorithm}
        if algorithm.counts_slots and self.has_traffic:
            if self._first_changed("discipline") and self.discipline != KLimited(k=1):
                raise ValueError(
                    f'under "{algorithm.kind}" a node sends one packet a turn: '
                    'leave out its "discipline"'
                )
            keys |= _ONE_PACKET_A_TURN
        node = self.model_copy(update=keys)
        node.check_algorithm()
        return node

    def _at_bitrate(self, bitrate: float | None) -> "NodeSettings":
        if self.packet_size:
            if bitrate is None:
                raise ValueError('"packet_size" needs a "bitrate" in the table "medium"')
            time = _time_to_send(self.packet_size, bitrate)
            return self.model_copy(update={"service" if self.has_traffic else "airtime": time})
        if not isinstance(file := self.arrivals, ArrivalFile):
            return self
        if self.service:
            return self.model_copy(update={"arrivals": file.model_copy(update={"bitrate": None})})
        if not (file.contents and file.contents.mean_size):
            raise ValueError(
                f'{file.path} gives no packet sizes, so the node needs a "service" time, '
                'or a "packet_size"'
            )
        if bitrate is None:
            raise ValueError(
                'the sizes in its file need a "bitrate" in the table "medium". '
                'Or give the node a "service" time'
            )
        sizes = Moments.model_construct(
            mean=file.contents.mean_size, second_moment=file.contents.size_second_moment or 0.0
        )
        file = file.model_copy(update={"bitrate": bitrate})
        return self.model_copy(update={"arrivals": file, "service": _time_to_send(sizes, bitrate)})

    def _first_changed(self, *keys: str) -> str | None:
        fields = NodeSettings.model_fields
        return next((key for key in keys if getattr(self, key) != fields[key].default), None)

    def check_algorithm(self) -> None:
        """Refuse settings with which the node's whole algorithm cannot work."""
        if self.algorithm.kind == "fixed" and self.p is None:
            raise ValueError('the algorithm "fixed" needs the node\'s "p"')
        if self.algorithm.kind != "adaptive":
            return
        gamma, alpha = self.first_gamma, self.algorithm.alpha
        if gamma is None:
            raise ValueError(f'needs a "gamma"{self._why_no_gamma()}')
        if alpha == AUTO:
            alpha = 0.0
        if alpha >= 1 / gamma:
            raise ValueError(
                f"alpha ({alpha:g}) must be below 1/gamma ({1 / gamma:g}), or θ has no room to "
                'move. Try alpha = "auto"'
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
            self.model_copy(
                update={"name": f"{self.name}-{number}", "count": 1, "group": self.name}
            )
            for number in range(1, self.count + 1)
        ]

    def changed(self, change: "Change") -> "NodeSettings":
        """These settings after a `set` event."""
        keys = {key: value for key, value in change if value is not None}
        if traffic := keys.keys() & {"arrival_rate", "arrivals"}:
            self._check_traffic_can_change(traffic.pop())
            keys = {"arrival_rate": None, "arrivals": None} | keys
        if change.p is not None and self.algorithm.kind != "fixed":
            raise ValueError(f'"{self.name}" sets its own p: its algorithm is not "fixed"')
        if change.target is not None and self.algorithm.kind != "target-share":
            raise ValueError(f'"{self.name}" has no "target": its algorithm is not "target-share"')
        node = self.model_copy(update=keys | {"theta0": None})
        node.check_algorithm()
        return node

    def _check_traffic_can_change(self, key: str) -> None:
        if not self.has_traffic:
            raise ValueError(f'"{self.name}" has no traffic, so no "{key}" to change')
        if isinstance(self.arrivals, ArrivalFile):
            raise ValueError(f'"{self.name}" takes its arrivals from a file, so they cannot change')
        if self.is_live:
            raise ValueError(f'"{self.name}" is live: the programs that use it make its arrivals')
        if key == "arrival_rate" and not self.is_poisson:
            raise ValueError(
                f'"{self.name}" has "arrivals" in place of an "arrival_rate": set that table anew'
            )


class Change(Schema):
    """What a `set` event may change."""

    name: Name
    gamma: Positive | None = None
    p: PositiveProbability | None = None
    arrival_rate: NonNegative | None = None
    arrivals: Arrivals | None = None
    target: _Share | None = None
    position: _Point | None = None
    receiver: _Point | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if all(value is None for key, value in self if key != "name"):
            keys = ", ".join(f'"{key}"' for key in Change.model_fields if key != "name")
            raise ValueError(f"give at least one of {keys}")
        _check_one_process(self)
        if isinstance(self.arrivals, ArrivalFile | LiveArrivals):
            raise ValueError(
                f'arrivals of the kind "{self.arrivals.kind}" cannot be set. '
                "Let a node join that has them"
            )
        return self


def in_groups(entries: Sequence[NodeSettings]) -> Iterator[NodeSettings]:
    """Entries named x-1, x-2, … in a row are the group x, as `count` would have spelt it out."""
    start = 0
    while start < len(entries):
        group, end = entries[start].name.removesuffix("-1"), start
        while end < len(entries) and entries[end].name == f"{group}-{end - start + 1}":
            end += 1
        members = entries[start : max(end, start + 1)]
        if len(members) > 1 and all(member.count == 1 for member in members):
            members = [member.model_copy(update={"group": group}) for member in members]
        yield from members
        start += len(members)


def _time_to_send(size: Law, bitrate: float) -> Law:
    if not 1 / LARGEST <= BITS_PER_BYTE / bitrate <= LARGEST / max(1.0, size.mean):
        raise ValueError(
            f"at a bitrate of {bitrate:g}, the time of a packet is out of range. "
            "Choose another unit of time"
        )
    return scaled(size, BITS_PER_BYTE / bitrate)


def _check_one_process(table: NodeSettings | Change) -> None:
    if table.arrival_rate is not None and table.arrivals is not None:
        raise ValueError('"arrival_rate" and "arrivals" both say when packets come: keep one')
    if table.arrivals and table.arrivals.mean_rate > LARGEST:
        raise ValueError(f'"arrivals" has more than {LARGEST:g} packets per unit of time')
