"""The file format of polling models: what `solve`, `optimise` and `simulate` take."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from csma_core import limits
from csma_core.config.disciplines import Discipline, Exhaustive
from csma_core.config.laws import Deterministic, Law
from csma_core.config.schema import Distribution, Name, NonNegative, Positive, Schema, Whole, choose

_KINDS = ("polling", "autonomous", "infinite-server")
_TOUR_KEYS = ("start", "outbound_mean", "return_mean")
_NO_TIME = Deterministic(value=0)


class Queue(Schema):
    """One of the queues that the server visits."""

    name: Name | None = None
    arrival_rate: NonNegative
    service: Law
    switchover: Law | None = Field(None, description="The switch-over after this queue.")
    discipline: Discipline = Exhaustive()
    visit: Law | None = Field(None, description="The length of a timed visit.")
    weight: Positive | None = Field(None, description="c, the cost of waiting. Default: the load.")
    cost: NonNegative | None = Field(None, description="d, in the budget Σ d·r ≤ 1.")
    start: Whole | None = Field(None, description="The queue's length as a tour starts.")
    outbound_mean: NonNegative | None = Field(None, description="Travel from the central point.")
    return_mean: NonNegative | None = Field(None, description="Travel back to the central point.")

    @property
    def load(self) -> float:
        return self.arrival_rate * self.service.mean


class Routing(Schema):
    """Where the server goes next. Exactly one key is given."""

    probabilities: Distribution | None = None
    matrix: tuple[Distribution, ...] | None = None
    table: tuple[Whole, ...] | None = Field(
        None, description="Queues to visit in turn, counted from 0."
    )

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        if sum(way is not None for way in (self.probabilities, self.matrix, self.table)) != 1:
            raise ValueError('give exactly one of "probabilities", "matrix" and "table"')
        return self


def _read_routing(data: Any) -> Any:
    if isinstance(data, str):
        choose(data, ["cyclic"], "routing")
        return None
    return data


class Model(Schema):
    """A polling system: one server, its queues, and the order of its visits."""

    kind: Annotated[
        Literal["polling", "autonomous", "infinite-server"],
        BeforeValidator(lambda word: choose(word, _KINDS, "kind")),
    ] = "polling"
    routing: Annotated[Routing | None, BeforeValidator(_read_routing)] = Field(
        None, description='Default: "cyclic".'
    )
    switchover_matrix: tuple[tuple[Law, ...], ...] | None = None
    queues: tuple[Queue, ...] = Field(min_length=1, max_length=limits.QUEUES)

    def label(self, index: int) -> str:
        """How a message names a queue."""
        name = self.queues[index].name
        return f"queues[{index}]" + (f' ("{name}")' if name else "")

    def switchover(self, origin: int, target: int) -> Law:
        if self.switchover_matrix is not None:
            return self.switchover_matrix[origin][target]
        return self.queues[origin].switchover or _NO_TIME

    @model_validator(mode="after")
    def _check_queues(self) -> Self:
        timed = self.kind != "polling"
        if timed and (self.routing or self.switchover_matrix):
            raise ValueError(
                f'a model of kind "{self.kind}" is cyclic, with a "switchover" in each queue: '
                'it takes no "routing" or "switchover_matrix"'
            )
        names = set()
        for index, queue in enumerate(self.queues):
            if problem := self._problem_with(queue, timed):
                raise ValueError(f"{self.label(index)}: {problem}")
            if queue.name and queue.name in names:
                raise ValueError(f"{self.label(index)}: another queue has that name")
            names.add(queue.name)
        return self

    def _problem_with(self, queue: Queue, timed: bool) -> str | None:
        if queue.service.mean == 0:
            return "the mean service time must be greater than 0"
        if queue.switchover and self.switchover_matrix:
            return 'give either "switchover" or the model\'s "switchover_matrix", not both'
        if not timed:
            misplaced = '"visit" needs kind = "autonomous" or "infinite-server"'
            return misplaced if queue.visit else None
        if queue.visit is None or queue.visit.mean == 0:
            return f'a model of kind "{self.kind}" needs a "visit" with a mean greater than 0'
        if queue.discipline != Exhaustive():
            return 'a timed visit takes no "discipline"'
        return None

    @model_validator(mode="after")
    def _check_tour(self) -> Self:
        for keys in _TOUR_KEYS[:1], _TOUR_KEYS[1:]:
            given = {
                (index, key): getattr(queue, key) is not None
                for index, queue in enumerate(self.queues)
                for key in keys
            }
            for (index, key), present in given.items():
                if present and self.kind != "infinite-server":
                    raise ValueError(f'{self.label(index)}: "{key}" needs kind = "infinite-server"')
            if any(given.values()) and not all(given.values()):
                index, key = min(given, key=given.__getitem__)
                names = " and ".join(f'"{key}"' for key in keys)
                raise ValueError(
                    f'{self.label(index)}: "{key}" is missing. Give {names} in every queue, or none'
                )
        return self

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        size = len(self.queues)
        lists: dict[str, Any] = {}
        matrices: dict[str, Any] = {"switchover_matrix": self.switchover_matrix}
        if self.routing:
            lists["routing.probabilities"] = self.routing.probabilities
            matrices["routing.matrix"] = self.routing.matrix
            if self.routing.table is not None and set(self.routing.table) != set(range(size)):
                raise ValueError(f"routing.table: must hold each of 0 to {size - 1}, and no other")
        for place, matrix in matrices.items():
            lists[place] = matrix
            lists |= {f"{place}[{index}]": row for index, row in enumerate(matrix or ())}
        for place, entries in lists.items():
            if entries is not None and len(entries) != size:
                raise ValueError(f"{place}: has {len(entries)} entries for {size} queues")
        return self
