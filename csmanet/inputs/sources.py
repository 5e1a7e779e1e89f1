"""From what a user names (a path, a bundled name, a dict or a loaded object) to checked input."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from csma_core.config.models import Model
from csma_core.config.reading import read_table
from csma_core.config.saving import for_replay
from csma_core.config.scenario import Scenario, resolve
from csma_core.config.schema import Schema, fold, suggestion, validate
from csma_core.errors import InputError, warn
from csma_core.run_folder.records import SCENARIO_FILE
from csmanet.inputs.bundled import example_path, examples
from csmanet.inputs.idle_settings import idle_settings, unreached_events
from csmanet.inputs.policy_classes import with_policy_files

Kind = Literal["scenario", "model", "sweep"]
_VERBS = {"scenario": "`run`", "model": "`solve` or `simulate`", "sweep": "`sweep`"}


class Document(NamedTuple):
    """Unchecked content. Messages call it `label`, and its paths are relative to `folder`."""

    table: dict[str, Any]
    label: str
    folder: Path

    @property
    def kind(self) -> Kind | None:
        keys = {fold(str(key)) for key in self.table}
        if "nodes" in keys:
            return "scenario"
        if keys & {"queues", "routing"}:
            return "model"
        return "sweep" if keys & {"grid", "scenario"} else None

    def expecting(self, *kinds: Kind) -> "Document":
        """Itself, unless it is plainly of another kind."""
        if self.kind is not None and self.kind not in kinds:
            raise InputError(
                f"{self.label}: is a {self.kind}, not a {' or '.join(kinds)}. "
                f"Give it to {_VERBS[self.kind]}"
            )
        return self


Source = str | os.PathLike[str] | Mapping[str, Any] | Schema | Document


def read(source: Source, folder: Path = Path()) -> Document:
    """A file of that name, looked for from `folder`, comes before a bundled example."""
    if isinstance(source, Document):
        return source
    if isinstance(source, Schema):
        return Document(source.model_dump(exclude_unset=True), "the input", folder)
    if isinstance(source, Mapping):
        return Document(with_policy_files(source), "the input", folder)
    name = os.fspath(source)
    path = folder / name
    if not os.path.exists(path) or os.path.isdir(path):  # noqa: PTH110, PTH112 (never raise)
        if fold(name) not in map(fold, examples()):
            raise InputError(f"{name}: {_why_not_found(path)}")
        path = example_path(name)
    return Document(read_table(path), name, path.parent)


def _why_not_found(path: Path) -> str:
    if os.path.isdir(path):  # noqa: PTH112
        replay = path / "scenario.json"
        return "is a folder, not a file" + (f". To replay it, name {replay}" * replay.exists())
    hint = suggestion(path.stem, examples())
    if not hint.startswith("Did"):
        hint = "`csmanet examples` lists the bundled ones."
    return f"there is no such file or example. {hint}"


def check(document: Document) -> Scenario | Model:
    """A resolved scenario or a checked model, whichever the document holds."""
    if document.kind is None:
        raise InputError(
            f'{document.label}: has neither the "nodes" of a scenario nor the "queues" of a model'
        )
    if document.kind == "scenario":
        return load_scenario(document)
    return validate(Model, document.table, document.label)


def load_scenario(source: Source) -> Scenario:
    """Resolve a scenario, and warn of all in it that will have no effect."""
    table, label, folder = read(source).expecting("scenario")
    if Path(label).name == SCENARIO_FILE:
        table = for_replay(table, folder)
    written = validate(Scenario, table, label)
    for index, event in enumerate(written.events):
        if event.round is not None and event.time is not None:
            raise InputError(f'{label}: events[{index}]: give "round" or "time", not both')
    scenario = resolve(written, label, folder)
    for warning in (*idle_settings(written, scenario), *unreached_events(scenario)):
        warn(f"{label}: {warning}")
    return scenario


def load_model(source: Source) -> Model:
    """Read and check a polling model."""
    table, label, _ = read(source).expecting("model")
    return validate(Model, table, label)
