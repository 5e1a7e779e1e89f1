"""Which nodes get a line on the page, and in which of the report's colours."""

from typing import NamedTuple

from analysis.plots.node_colours import colours_of
from analysis.plots.style import GREY, shortened
from csma_core.config.scenario import Scenario


class Line(NamedTuple):
    """One node, or the mean of several. `places` are among all names that have appeared."""

    label: str
    colour: str
    places: list[int]
    is_chosen: bool = False


class Palette:
    """The colours of a scenario's nodes, with those that have yet to join."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        plan = scenario.estimated()
        names, dealt = plan.names, colours_of(plan)
        self._of_name = dict(zip(names, dealt.of_node, strict=True))
        self._groups = [[names[node] for node in group] for group in (*dealt.groups, dealt.others)]

    def colour(self, name: str) -> str:
        return self._of_name.get(name, GREY)

    def groups(self, seen: dict[str, int]) -> list[Line]:
        """A line for each colour, among the names that have been `seen`."""
        lines = []
        for group in self._groups:
            if names := [name for name in group if name in seen]:
                colour, label = self.colour(names[0]), shortened(names[0])
                if len(names) > 1:
                    label += f" and {len(names) - 1:,} {'others' if colour == GREY else 'alike'}"
                lines.append(Line(label, colour, [seen[name] for name in names]))
        return lines

    def lines(self, seen: dict[str, int], chosen: str | None, most: int) -> list[Line]:
        """A line for each of up to `most` nodes, else for each colour. The chosen one is last."""
        if len(seen) <= most:
            lines = [Line(shortened(name), self.colour(name), [seen[name]]) for name in seen]
        else:
            lines = self.groups(seen)
        if chosen not in seen:
            return lines
        own = Line(shortened(chosen), self.colour(chosen), [seen[chosen]], True)
        return [*(line for line in lines if line.places != own.places), own]
