"""Arrival processes: when packets reach a node's queue.

Each has a `batch`, the packets that come at once, and a `mean_rate` in packets per unit of time.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from csma_core.config.laws import Law
from csma_core.config.schema import Count, Name, NonNegative, Positive, Schema, respell_kind

# Drawing one packet of an on-off source takes 1 / this many periods.
_FEWEST_PER_PERIOD = 1e-4


class _Process(Schema):
    """What all processes with a known rate share."""

    batch: Count = Field(1, description="Packets that arrive together.")


class Poisson(_Process):
    """Batches with exponential gaps, `rate` of them per unit of time."""

    kind: Literal["poisson"] = "poisson"
    rate: NonNegative

    @property
    def mean_rate(self) -> float:
        return self.rate * self.batch


class Periodic(_Process):
    """A batch every `period`, each within ± `jitter` of its nominal time."""

    kind: Literal["periodic"] = "periodic"
    period: Positive
    jitter: NonNegative = 0.0
    offset: NonNegative | None = Field(None, description="The first nominal time. Default: drawn.")

    @model_validator(mode="after")
    def _keeps_order(self) -> Self:
        if self.jitter > self.period / 2:
            raise ValueError(
                f"jitter ({self.jitter:g}) must be at most half the period ({self.period:g}), "
                "or packets would overtake each other"
            )
        return self

    @property
    def mean_rate(self) -> float:
        return self.batch / self.period


class Renewal(_Process):
    """Batches with independent gaps, of any law."""

    kind: Literal["renewal"] = "renewal"
    gap: Law

    @model_validator(mode="after")
    def _moves_on(self) -> Self:
        if self.gap.mean == 0:
            raise ValueError('"gap" needs a mean greater than 0')
        return self

    @property
    def mean_rate(self) -> float:
        return self.batch / self.gap.mean


class OnOff(_Process):
    """Poisson batches at `rate` for a time `on`, then none for a time `off`, and so on."""

    kind: Literal["on-off"] = "on-off"
    rate: NonNegative
    on: Law
    off: Law

    @model_validator(mode="after")
    def _is_ever_on(self) -> Self:
        if self.on.mean == 0:
            raise ValueError('"on" needs a mean greater than 0')
        if 0 < self.rate * self.on.mean < _FEWEST_PER_PERIOD:
            raise ValueError(
                f'"rate" times "on" is {self.rate * self.on.mean:g}, so nearly every period is '
                f"empty. It must be at least {_FEWEST_PER_PERIOD:g}; for less, use Poisson arrivals"
            )
        return self

    @property
    def mean_rate(self) -> float:
        return self.rate * self.batch * self.on.mean / (self.on.mean + self.off.mean)


class FileContents(Schema):
    """What reading an arrival file showed. With it, a run is analysed without the file."""

    packets: Count
    last_time: NonNegative
    mean_size: NonNegative | None = None
    size_second_moment: NonNegative | None = None


class ArrivalFile(_Process):
    """A batch at each time in a capture or CSV file, or at each that `source` sent."""

    kind: Literal["file"] = "file"
    path: str = Field(min_length=1)
    source: Name | None = None
    contents: FileContents | None = Field(None, description="Filled in when the file is read.")
    was_live: bool | None = Field(None, description="Written by csmanet: it records a live node.")
    # Set on a resolved node whose service times come from the file's sizes.
    bitrate: SkipJsonSchema[Positive | None] = Field(None, exclude=True)

    @property
    def mean_rate(self) -> float:
        """Over the time from 0 to the last packet. It is 0 if that is no time at all."""
        if self.contents is None or self.contents.last_time == 0:
            return 0.0
        return self.batch * self.contents.packets / self.contents.last_time


class LiveArrivals(Schema):
    """The packets that real programs send while the run goes on. Their rate is not known."""

    kind: Literal["live"] = "live"
    # Set on a resolved node whose service times come from the packets' sizes.
    bitrate: SkipJsonSchema[Positive | None] = Field(None, exclude=True)
    batch: ClassVar[int] = 1
    mean_rate: ClassVar[float] = 0.0


ArrivalProcess = Poisson | Periodic | Renewal | OnOff | ArrivalFile | LiveArrivals
_KINDS = [process.model_fields["kind"].default for process in ArrivalProcess.__args__]


def _read_arrivals(data: Any) -> Any:
    if isinstance(data, int | float):
        raise ValueError('must be a table with a "kind". A Poisson rate goes in "arrival_rate"')
    return respell_kind(data, _KINDS, "process")


Arrivals = Annotated[ArrivalProcess, Field(discriminator="kind"), BeforeValidator(_read_arrivals)]
