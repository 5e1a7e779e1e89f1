"""A user's own policy class: loading it, and blaming the right line when it goes wrong."""

import functools
import numbers
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

from csma_core.config.schema import suggestion
from csma_core.errors import CsmanetError, InputError
from csma_core.policy_files import policy_sources
from csma_core.streams import derive_key
from nodes.neighbours import PolicyFolder


@dataclass(frozen=True)
class PolicySettings:
    """All that a policy of your own is built from.

    `options` holds the node's `algorithm` table. Seed any random numbers with `seed`, and the run
    can be replayed.
    """

    name: str
    gamma: float | None
    backoff_rate: float
    options: Mapping[str, Any]
    seed: int


def load_policy_class(kind: str) -> type:
    """Run the file of a `kind` such as "my_file.py:MyPolicy", and return the class."""
    file, _, name = kind.rpartition(":")
    try:
        sources = policy_sources(file)
    except OSError as error:
        raise InputError(f"{file}: the policy file cannot be read: {error.strerror}") from None
    names = _run_file(file, tuple(sources.values()))
    classes = {key: value for key, value in names.items() if isinstance(value, type)}
    if name not in classes:
        hint = f" {suggestion(name, classes)}" if classes else ""
        raise InputError(f'{file}: has no class "{name}".{hint}')
    if not callable(getattr(classes[name], "observe", None)):
        raise InputError(f'{file}: the class "{name}" needs a method observe(self, idle)')
    return classes[name]


# Keyed by the sources, so that a file edited between two runs in a notebook is read again.
@functools.cache
def _run_file(file: str, sources: tuple[bytes, ...]) -> dict[str, Any]:
    folder = PolicyFolder(Path(file).parent, f"policy_{derive_key(file):x}")
    try:
        module = folder.run(Path(file).stem.replace(".", "_"), file, sources[0])
    except (Exception, SystemExit) as error:
        raise InputError(_describe(error, file)) from None
    return vars(module)


def _describe(error: BaseException, file: str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        lines, cause = [error.lineno], error.msg
    return f"{_place(file, lines[-1] if lines else None)}: {type(error).__name__}: {cause}"


def _place(file: str, line: int | None) -> str:
    return f"{file}, line {line}" if line else file


class CustomPolicy:
    """Stands between a node and the user's object."""

    def __init__(self, kind: str, settings: PolicySettings) -> None:
        self._name, self._file = settings.name, kind.rpartition(":")[0]
        self._line_of_p: int | None = None
        policy_class = self._watching_p(load_policy_class(kind))
        self._policy = self._call(policy_class, settings)

    @property
    def p(self) -> float:
        p = self._call(getattr, self._policy, "p")
        if isinstance(p, numbers.Real) and 0 <= float(p) <= 1:
            return float(p)
        place = _place(self._file, self._line_that_returns_p() or self._line_of_p)
        raise CsmanetError(f'node "{self._name}": {place}: p must lie in [0, 1], but is {p}')

    def observe(self, idle: float) -> None:
        self._call(self._policy.observe, idle)

    def retune(self, gamma: float) -> None:
        self._call(setattr, self._policy, "gamma", gamma)

    def _call(self, function: Any, *arguments: object) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise CsmanetError(f'node "{self._name}": {_describe(error, self._file)}') from None

    def _watching_p(self, policy_class: Any) -> type:
        """A subclass that remembers which line last assigned to p."""

        def assign(policy: object, name: str, value: object) -> None:
            if name == "p":
                self._line_of_p = sys._getframe(1).f_lineno
            policy_class.__setattr__(policy, name, value)

        return type(policy_class.__name__, (policy_class,), {"__setattr__": assign})

    def _line_that_returns_p(self) -> int | None:
        """Where p is a property, ask for it once more and see where it returns."""
        lines = []

        def note(frame: FrameType, event: str, _: object) -> None:
            if event == "return" and frame.f_code.co_filename == self._file:
                lines.append(frame.f_lineno)

        profiler = sys.getprofile()
        sys.setprofile(note)
        try:
            self._call(getattr, self._policy, "p")
        finally:
            sys.setprofile(profiler)
        return lines[-1] if lines else None
