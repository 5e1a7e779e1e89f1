"""The answer to a `hello`: whether a process may take part, and for which name."""

from collections.abc import Collection, Iterable
from functools import cached_property

from csma_core import limits
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Scenario, located, resolve_guest
from csma_core.config.schema import suggestion, validate
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError
from csma_core.protocol.messages import PROTOCOL, Hello
from medium.peers import Peers, Refusal, State, Trigger
from medium.schedule import EventSchedule


class Admission:
    """Lets processes in. One that is refused leaves no trace."""

    def __init__(
        self,
        scenario: Scenario,
        channel_needs: frozenset[str],
        peers: Peers,
        schedule: EventSchedule,
    ) -> None:
        self.takes_live_nodes = False  # only a paced run does
        self._channel_needs = channel_needs
        self._scenario, self._peers, self._schedule = scenario, peers, schedule

    def admit(self, peer_id: str, hello: Hello) -> None:
        """Take a first or a repeated `hello`, or raise `Refusal`."""
        if hello.protocol != PROTOCOL:
            raise Refusal(
                "protocol", f"this medium speaks protocol {PROTOCOL}, not {hello.protocol}"
            )
        if (peer := self._peers.by_id.get(peer_id)) is None:
            try:
                name = self._admit_guest(hello)
            except InputError as error:
                raise Refusal("settings", str(error)) from None
            peer = self._peers.add(peer_id, name, placed=False)
        elif peer.state is State.EXPECTED:
            self._check_features(hello, self._schedule.settings_ahead(peer.names))
        peer.pid, peer.features = hello.pid, frozenset(hello.features)
        self._peers.move(peer, Trigger.HELLO)

    @cached_property
    def _scripted(self) -> dict[str, NodeSettings]:
        return {node.name: node for node in reversed(self._scenario.all_nodes)}

    def _admit_guest(self, hello: Hello) -> str:
        scenario, peers, schedule = self._scenario, self._peers, self._schedule
        self._check_features(hello, [])  # first, since no other settings would help
        keys = (hello.settings or {}) | {"name": hello.name}
        settings = validate(NodeSettings, keys, "the guest's settings")
        name, expected = settings.name, schedule.joiners()
        if name in peers.by_name or (schedule.has_plans_for(name) and name not in expected):
            raise Refusal("name", f'the name "{name}" is already in use')
        if settings.count > 1 or len(peers.by_name) >= limits.NODES:
            raise InputError("a guest is a single node, in a network below the limit of nodes")
        if name in expected:
            self._check_agrees(settings)
            self._check_features(hello, schedule.settings_ahead({name}))
            return name
        if isinstance(settings.arrivals, ArrivalFile):
            raise InputError(
                "only a node that the scenario names can take its arrivals from a file"
            )
        if settings.is_live and not self.takes_live_nodes:
            raise InputError("a node with live packets needs a run that was started with --pace")
        hint = "" if hello.settings or not expected else f" ({suggestion(name, expected)})"
        with located(f'node "{name}"{hint}'):
            node = resolve_guest(settings, scenario, schedule.names_so_far())
        self._check_features(hello, [node])
        peers.applicants[name] = node
        return name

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

    def _check_features(self, hello: Hello, nodes: Iterable[NodeSettings]) -> None:
        features = set(hello.features)
        if missing := self._channel_needs - features:
            raise _lacking("this run's channel needs", missing)
        if self._scenario.record_packets and "packets" not in features:
            raise _lacking('this run has "record_packets", which needs', {"packets"})
        for node in nodes:
            if node.is_live and "live" not in features:
                raise Refusal(
                    "protocol",
                    f'node "{node.name}" is a live node: start it with --udp-listen, '
                    "--udp-deliver or --tun",
                )
            if lacking := node.needs - features:
                raise _lacking(f'node "{node.name}" needs', lacking)


def _lacking(who_needs: str, features: Collection[str]) -> Refusal:
    listed = " and ".join(f'"{feature}"' for feature in sorted(features))
    return Refusal(
        "protocol",
        f"{who_needs} the feature{'s' * (len(features) > 1)} {listed}, which this process does "
        "not name in its hello. Use a newer csmanet for it",
    )
