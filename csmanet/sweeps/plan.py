"""From a sweep file to the scenario of each grid point."""

import copy
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from csma_core.config.scenario import Scenario, located, resolve
from csma_core.config.schema import fold, validate
from csma_core.config.sweep import Sweep, spelled
from csma_core.errors import InputError
from csmanet.inputs.sources import Document, Source, read
from csmanet.sweeps.keys import GridKey, find_key


@dataclass(frozen=True)
class Plan:
    """A checked sweep. Points are numbered from 0, and the grid's last key changes fastest."""

    sweep: Sweep
    base: Document
    keys: list[GridKey]
    folder: Path

    @property
    def runs(self) -> int:
        return self.sweep.points * len(self.sweep.seed_list)

    @cached_property
    def grid(self) -> dict[str, list[Any]]:
        columns = (key.column for key in self.keys)
        return dict(zip(columns, self.sweep.grid.values(), strict=True))

    def positions(self, point: int) -> list[int]:
        """Which of its values each key has."""
        positions = []
        for values in reversed(self.grid.values()):
            point, position = divmod(point, len(values))
            positions.append(position)
        return positions[::-1]

    def scenario(self, point: int) -> Scenario:
        table = copy.deepcopy(self.base.table)
        choices = zip(self.keys, self.grid.values(), self.positions(point), strict=True)
        for key, values, position in choices:
            key.assign(table, anchored(values[position], self.folder))
        scenario = resolve(table, self.base.label, self.base.folder)
        if scenario.rounds is None:
            raise InputError(f'{self.base.label}: needs "rounds", or a run would never end')
        files = policy_files(scenario)
        if unread := files - self.policies.keys():
            raise InputError(f"{min(unread)}: the policy file is missing or cannot be read")
        if files and self.sweep.engine == "fast":
            raise InputError(
                f'{self.base.label}: a policy of your own needs engine = "local" in the sweep'
            )
        return scenario.until(scenario.rounds)

    @cached_property
    def policies(self) -> dict[str, bytes]:
        """The content of every policy file that can be read, by its absolute path."""
        named = [anchored(self.base.table, self.base.folder), anchored(self.grid, self.folder)]
        contents = {}
        for kind in _policy_kinds(named):
            path = Path(kind.rpartition(":")[0])
            try:
                contents[str(path)] = path.read_bytes()
            except OSError:
                continue
        return contents

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, free of how and where the files were written."""
        digests = sorted(hashlib.sha256(text).hexdigest() for text in self.policies.values())
        return {
            "version": version("csmanet"),
            "engine": self.sweep.engine,
            "seeds": list(self.sweep.seed_list),
            "grid": [[key, [*map(spelled, values)]] for key, values in self.grid.items()],
            "scenario": json.loads(spelled(self.base.table)),
            "policy files": digests,
        }


def make_plan(source: Source) -> Plan:
    """Refuse what is wrong with the sweep as a whole. A single point may still be invalid."""
    table, label, folder = read(source).expecting("sweep")
    sweep = validate(Sweep, table, label)
    base = _read_base(sweep, label, folder)
    has_policy = any(_policy_kinds([base.table, sweep.grid]))
    keys: list[GridKey] = []
    for typed in sweep.grid:
        with located(f'{label}: grid: "{typed}"'):
            key = find_key(typed, base.table, has_policy=has_policy)
            if earlier := next(filter(key.overlaps, keys), None):
                raise ValueError(f'sets what "{earlier.column}" sets too: keep one of them')
        keys.append(key)
    plan = Plan(sweep, base, keys, folder)
    _check_some_point(plan, label)
    return plan


def _read_base(sweep: Sweep, label: str, folder: Path) -> Document:
    """The scenario in its proper spelling, so that keys can be followed through it."""
    with located(f"{label}: scenario"):
        base = read(sweep.scenario, folder).expecting("scenario")
    name = base.label if isinstance(sweep.scenario, str) else "scenario"
    with located(label):
        checked = validate(Scenario, base.table, name)
    table = checked.model_dump(mode="json", exclude_unset=True, exclude={"seed"})
    return Document(table, name, base.folder)


def _check_some_point(plan: Plan, label: str) -> None:
    first_error = None
    for point in range(plan.sweep.points):
        try:
            plan.scenario(point)
        except InputError as error:
            first_error = first_error or error
        else:
            return
    preamble = "no grid point is valid. The first: " * (plan.sweep.points > 1)
    raise InputError(f"{label}: {preamble}{first_error}")


def policy_files(scenario: Scenario) -> set[str]:
    return {kind.rpartition(":")[0] for kind in scenario.policies}


def _is_policy(key: Any, value: Any) -> bool:
    return isinstance(value, str) and ".py:" in value and fold(str(key)).endswith("kind")


def _policy_kinds(data: Any, key: Any = "kind") -> Iterator[str]:
    if isinstance(data, Mapping):
        for inner_key, inner in data.items():
            yield from _policy_kinds(inner, inner_key)
    elif isinstance(data, list | tuple):
        for inner in data:
            yield from _policy_kinds(inner, key)
    elif _is_policy(key, data):
        yield data


def anchored(data: Any, folder: Path, key: Any = "kind") -> Any:
    """A copy in which policy files are looked for from `folder`, beside the file naming them."""
    if isinstance(data, Mapping):
        return {name: anchored(inner, folder, name) for name, inner in data.items()}
    if isinstance(data, list | tuple):
        return [anchored(inner, folder, key) for inner in data]
    return str(folder.absolute() / data.strip()) if _is_policy(key, data) else data
