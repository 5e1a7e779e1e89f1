"""Stands between a node and a user's own policy, and checks what that offers."""

import inspect
import numbers
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import FrameType
from typing import Any

from csma_core.errors import CsmanetError
from csma_core.protocol.messages import LARGEST_WINDOW
from nodes.custom_policy import load_policy_class
from nodes.policy_errors import describe_error, place_in

OFFER_RANGES = {"p": (0, 1), "window": (1, LARGEST_WINDOW)}


@dataclass(frozen=True)
class PolicySettings:
    """All that a policy of your own is built from.

    `options` holds the node's `algorithm` table. Seed any random numbers with `seed`, and the run
    can be replayed. `slot` is None unless the channel is slotted.
    """

    name: str
    gamma: float | None
    backoff_rate: float
    options: Mapping[str, Any]
    seed: int
    slot: float | None = None


class CustomPolicy:
    """`own` is the user's object, of `own_class`. An error in it names the node and the line."""

    def __init__(self, kind: str, settings: PolicySettings) -> None:
        self._name = settings.name
        self._line_of: dict[str, int] = {}
        self.own_class = load_policy_class(kind)
        # A class that came from Python, or from a neighbour, was not written in the file of `kind`.
        code = getattr(inspect.getattr_static(self.own_class, "observe"), "__code__", None)
        self._file = code.co_filename if code else kind.rpartition(":")[0]
        self.own = self._call(self._watching_offers(self.own_class), settings)
        self.has_window = not self._has("p") and self._has("window")
        self.after_gap, self.after_attempt = (
            partial(self._call, getattr(self.own, name)) if self._has(name) else None
            for name in ("after_gap", "after_attempt")
        )

    @property
    def p(self) -> float:
        return self._offer("p")

    @property
    def window(self) -> float:
        return self._offer("window")

    def observe(self, idle: float) -> None:
        self._call(self.own.observe, idle)

    def retune(self, gamma: float) -> None:
        self._call(setattr, self.own, "gamma", gamma)

    def _has(self, name: str) -> bool:
        return hasattr(self.own_class, name) or self._call(hasattr, self.own, name)

    def _offer(self, name: str) -> float:
        value, (low, high) = self._call(getattr, self.own, name), OFFER_RANGES[name]
        if isinstance(value, numbers.Real) and low <= float(value) <= high:
            return float(value)
        place = place_in(self._file, self._line_that_returns(name) or self._line_of.get(name))
        raise CsmanetError(
            f'node "{self._name}": {place}: {name} must lie in [{low}, {high:,}], but is {value}'
        )

    def _call(self, function: Any, *arguments: object) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            cause = describe_error(error, self._file)
            raise CsmanetError(f'node "{self._name}": {cause}') from None

    def _watching_offers(self, policy_class: Any) -> type:
        """A subclass that remembers which line last assigned to p, or to the window."""

        def assign(policy: object, name: str, value: object) -> None:
            if name in OFFER_RANGES:
                self._line_of[name] = sys._getframe(1).f_lineno
            policy_class.__setattr__(policy, name, value)

        return type(policy_class.__name__, (policy_class,), {"__setattr__": assign})

    def _line_that_returns(self, name: str) -> int | None:
        """Where the offer is a property, ask for it once more and see where it returns."""
        lines = []

        def note(frame: FrameType, event: str, _: object) -> None:
            if event == "return" and frame.f_code.co_filename == self._file:
                lines.append(frame.f_lineno)

        profiler = sys.getprofile()
        sys.setprofile(note)
        try:
            self._call(getattr, self.own, name)
        finally:
            sys.setprofile(profiler)
        return lines[-1] if lines else None
