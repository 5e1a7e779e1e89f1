"""From a sweep file to the scenario of each grid point."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from csma_core.config.saving import for_replay
from csma_core.config.scenario import Scenario, located, resolve
from csma_core.config.schema import validate
from csma_core.config.sweep import Sweep, distinct, plain_value, spelled
from csma_core.errors import CsmanetError, InputError
from csma_core.policy_files import policy_sources
from csma_core.run_folder.records import SCENARIO_FILE
from csmanet.engines.dispatch import check_policies
from csmanet.inputs.feasible import check_feasible
from csmanet.inputs.sources import Document, Source, read
from csmanet.sweeps.files import FileKind, anchored, file_digest, named_files
from csmanet.sweeps.keys import GridKey, find_keys, with_values

# A grid point: the value of each key, by the key's column.
Point = dict[str, Any]


@dataclass(frozen=True)
class Axis:
    """One line of the grid: keys that move together, and a row of their values for each step."""

    keys: list[GridKey]
    rows: Sequence[Sequence[Any]]

    @property
    def columns(self) -> list[str]:
        return [key.column for key in self.keys]


@dataclass(frozen=True)
class Plan:
    """A checked sweep. Points are numbered from 0, and the grid's last axis changes fastest."""

    sweep: Sweep
    label: str
    base: Document
    axes: list[Axis]
    folder: Path

    @property
    def runs(self) -> int:
        return self.sweep.points * len(self.sweep.seed_list)

    @cached_property
    def keys(self) -> dict[str, GridKey]:
        return {key.column: key for axis in self.axes for key in axis.keys}

    @cached_property
    def grid(self) -> dict[str, list[Any]]:
        """Each key's values along its axis."""
        return {
            column: [row[place] for row in axis.rows]
            for axis in self.axes
            for place, column in enumerate(axis.columns)
        }

    def point(self, number: int) -> Point:
        values: Point = {}
        for axis in reversed(self.axes):
            number, position = divmod(number, len(axis.rows))
            values = dict(zip(axis.columns, axis.rows[position], strict=True)) | values
        return values

    def scenario(self, number: int) -> Scenario:
        return self.scenario_at(self.point(number))

    def table_at(self, point: Point) -> dict[str, Any]:
        """The scenario as if its author had written these values into it."""
        values = [
            (key, anchored(point[column], self.folder, key.places[0]))
            for column, key in self.keys.items()
            if column in point
        ]
        with located(self.base.label):
            return with_values(self.base.table, values)

    def scenario_at(self, point: Point) -> Scenario:
        """Resolved, but with "auto" still to be worked out."""
        scenario = resolve(self.table_at(point), self.base.label, self.base.folder)
        with located(self.base.label):
            check_feasible(scenario)
        if not scenario.has_end:
            raise InputError(
                f'{self.base.label}: needs "rounds" or "duration", or a run would never end'
            )
        files = policy_files(scenario)
        if unread := files - self.policies.keys():
            raise InputError(f"{min(unread)}: the policy file is missing or cannot be read")
        return scenario

    @cached_property
    def policies(self) -> dict[str, dict[str, bytes]]:
        """Each policy that can be read, by its absolute path: its file, and those it imports."""
        contents = {}
        for path in self._files("policy"):
            try:
                contents[path] = policy_sources(path)
            except OSError:
                continue
        return contents

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, free of how and where the files were written."""
        texts = (text for sources in self.policies.values() for text in sources.values())
        digests = sorted(hashlib.sha256(text).hexdigest() for text in texts)
        return {
            "version": version("csmanet"),
            "engine": self.sweep.engine,
            "seeds": list(self.sweep.seed_list),
            "grid": [[key, [*map(spelled, values)]] for key, values in self.grid.items()],
            "axes": [axis.columns for axis in self.axes],
            "scenario": json.loads(spelled(self.base.table)),
            "policy files": digests,
            "arrival files": sorted(filter(None, map(file_digest, self._files("arrivals")))),
        }

    def _files(self, kind: FileKind) -> set[str]:
        paths = set(named_files(anchored(self.base.table, self.base.folder), kind))
        for column, values in self.grid.items():
            place = self.keys[column].places[0]
            paths.update(named_files(anchored(values, self.folder, place), kind, place))
        return {str(Path(path)) for path in paths}


def make_plan(source: Source) -> Plan:
    """Refuse what is wrong with the sweep as a whole. A single point may still be invalid."""
    table, label, folder = read(source).expecting("sweep")
    sweep = validate(Sweep, table, label)
    base = _read_base(sweep, label, folder)
    has_policy = bool(re.search(r"\.py:", spelled([base.table, sweep.grid])))
    axes: list[Axis] = []
    earlier: list[GridKey] = []
    for typed, values in sweep.grid.items():
        with located(f'{label}: grid: "{typed}"'):
            keys = find_keys(typed, base.table, has_policy=has_policy)
            for key in keys:
                if clash := next(filter(key.clashes_with, earlier), None):
                    raise ValueError(f'sets what "{clash.column}" sets too: keep one of them')
                earlier.append(key)
            axes.append(Axis(keys, _rows(values, len(keys))))
    plan = Plan(sweep, label, base, axes, folder)
    _check_some_point(plan)
    return plan


def _rows(values: list[Any], width: int) -> list[list[Any]]:
    if width == 1:
        return [[value] for value in values]
    for value in values:
        if not isinstance(value, list | tuple) or len(value) != width:
            raise ValueError(
                f"joins {width} keys, so it takes a list of lists, each of {width} values. "
                f"{spelled(value):.60} is no such list"
            )
    return distinct([[*map(plain_value, row)] for row in values])


def _read_base(sweep: Sweep, label: str, folder: Path) -> Document:
    """The scenario in its proper spelling, so that keys can be followed through it."""
    with located(f"{label}: scenario"):
        base = read(sweep.scenario, folder).expecting("scenario")
    name = base.label if isinstance(sweep.scenario, str) else "scenario"
    is_replay = Path(base.label).name == SCENARIO_FILE
    with located(label):
        written = for_replay(base.table, base.folder) if is_replay else base.table
        checked = validate(Scenario, written, name)
    table = checked.model_dump(mode="json", exclude_unset=True, exclude={"seed"})
    return Document(table, name, base.folder)


def _check_some_point(plan: Plan) -> None:
    first_error = None
    for number in range(plan.sweep.points):
        try:
            scenario = plan.scenario(number)
            if scenario.policies and plan.sweep.engine == "fast":
                check_policies(scenario, "fast")
        except CsmanetError as error:
            first_error = first_error or error
        else:
            return
    preamble = "no grid point is valid. The first: " * (plan.sweep.points > 1)
    raise InputError(f"{plan.label}: {preamble}{first_error}")


def policy_files(scenario: Scenario) -> set[str]:
    """The paths of the policy files that a resolved scenario uses."""
    return {kind.rpartition(":")[0] for kind in scenario.policies}


def point_name(point: Mapping[str, Any]) -> str:
    """A grid point in words. It is the same in any sweep that has the point."""
    return ", ".join(f"{column} = {spelled(point[column])}" for column in sorted(point))
