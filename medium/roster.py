"""Who may speak for which name: the peers that the launcher placed, and guests who ask."""

from pathlib import Path

from csma_core import limits
from csma_core.config.scenario import Scenario, located, resolve_node
from csma_core.config.schema import suggestion, validate
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError
from csma_core.protocol.messages import PROTOCOL, Hello


class Refusal(Exception):
    """A message that changes nothing. `kind` is the heading under which it is counted."""

    def __init__(self, kind: str, detail: str = "") -> None:
        super().__init__(detail)
        self.kind = kind


class Roster:
    def __init__(self, scenario: Scenario, placement: dict[str, str]) -> None:
        self._common = scenario.algorithm
        self._scripted = {node.name: node for node in reversed(scenario.all_nodes)}
        self.peer_of = dict(placement)
        self.placed = set(placement.values())
        self.pids: dict[str, int | None] = {}
        self.applicants: dict[str, NodeSettings] = {}

    def names_of(self, peer: str) -> list[str]:
        return [name for name, speaker in self.peer_of.items() if speaker == peer]

    def is_heard(self, name: str) -> bool:
        return self.peer_of.get(name) in self.pids

    def admit(self, peer: str, hello: Hello, expected: set[str], scheduled: set[str]) -> None:
        """Bind a guest's name to its peer.

        The scenario has yet to join the names in `expected`, and to do anything to `scheduled`.
        """
        if hello.protocol != PROTOCOL:
            raise Refusal(
                "protocol", f"this medium speaks protocol {PROTOCOL}, not {hello.protocol}"
            )
        if peer not in self.pids and peer not in self.placed:
            try:
                self._admit_guest(peer, hello, expected, scheduled)
            except InputError as error:
                raise Refusal("settings", str(error)) from None
        self.pids[peer] = hello.pid

    def _admit_guest(
        self, peer: str, hello: Hello, expected: set[str], scheduled: set[str]
    ) -> None:
        keys = (hello.settings or {}) | {"name": hello.name}
        settings = validate(NodeSettings, keys, "the guest's settings")
        name = settings.name
        if name in self.peer_of or (name in scheduled and name not in expected):
            raise Refusal("name", f'the name "{name}" is already in use')
        if settings.count > 1 or len(self.peer_of) >= limits.NODES:
            raise InputError("a guest is a single node, in a network below the limit of nodes")
        if name in expected:
            self._check_agrees(settings)
        else:
            hint = "" if hello.settings or not expected else f" ({suggestion(name, expected)})"
            with located(f'node "{name}"{hint}'):
                self.applicants[name] = resolve_node(settings, self._common, Path())
        self.peer_of[name] = peer

    def _check_agrees(self, own: NodeSettings) -> None:
        scripted = self._scripted[own.name]
        algorithm = scripted.algorithm.overridden(own.algorithm)
        if algorithm.short_kind == scripted.algorithm.short_kind:
            algorithm = algorithm.model_copy(update={"kind": scripted.algorithm.kind})
        given, planned = own.model_copy(update={"algorithm": algorithm}), scripted.model_dump()
        for key, value in given.model_dump(include=given.model_fields_set).items():
            if value != planned[key]:
                raise InputError(
                    f'the scenario gives node "{own.name}" another "{key}". Leave the key out'
                )

    def dismiss(self, peer: str) -> None:
        for name in self.names_of(peer):
            del self.peer_of[name]
            self.applicants.pop(name, None)
        self.pids.pop(peer, None)
