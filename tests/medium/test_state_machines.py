"""The director and the hosts joined without a socket, by a network that misbehaves."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.config.scenario import resolve
from csma_core.errors import InputError
from csma_core.protocol import messages
from csma_core.protocol.messages import PROTOCOL, Answer, Bye, Hello, Join, Pause, Round
from csma_core.run_folder.folder import open_run
from medium.director import Director
from medium.peers import Refusal
from medium.recorder import Recorder
from nodes.host import Host
from tests.support.networks import busy, saturated, scenarios
from tests.support.runs import digest, played, replayed_digest


class Network:
    """Messages in flight are delivered in any order, and some never or twice."""

    def __init__(self, table, folder, seed=0, processes=9, trouble=0.0):
        scenario = resolve(table, "test")
        placement = {name: f"p{i % processes}" for i, name in enumerate(scenario.names)}
        self.director = Director(scenario, placement, Recorder(folder, scenario, "test"))
        self.hosts = {peer: Host([]) for peer in placement.values()}
        self.heard = {peer: [] for peer in self.hosts}
        self.random, self.trouble, self.in_flight = random.Random(seed), trouble, []
        for peer in self.hosts:
            self.director.receive(peer, Hello(PROTOCOL))

    def invite(self, peer, name, **settings):
        self.director.receive(peer, Hello(PROTOCOL, name, settings))
        self.hosts[peer], self.heard[peer] = Host([]), []

    def send(self, peer, message):
        copies = self.random.choices([0, 1, 2], [self.trouble, 1, self.trouble])[0]
        self.in_flight += [(peer, isinstance(message, Answer), messages.encode(message))] * copies

    def tick(self):
        director = self.director
        if not director.awaited:
            step = director.advance() or {}
            letters = dict.fromkeys(self.hosts, step) if isinstance(step, Round) else step
        elif not self.in_flight or self.random.random() < self.trouble / 4:
            letters = director.awaited
        else:
            return self.deliver(*self.in_flight.pop(self.random.randrange(len(self.in_flight))))
        for peer, message in letters.items():
            self.send(peer, message)
        return None

    def deliver(self, peer, to_medium, payload):
        if not to_medium:
            self.heard[peer].append(payload.decode())
            if answer := self.hosts[peer].receive(messages.decode_to_node(payload)):
                self.send(peer, answer)
            return
        try:
            self.director.receive(peer, messages.decode_to_medium(payload))
        except Refusal as refusal:
            assert refusal.kind == "stale"

    def play(self, meddle=lambda: None):
        while self.director.outcome is None:
            meddle()
            if self.director.outcome is None:
                self.tick()
        self.director.finish()
        self.director.recorder.close()
        return open_run(self.director.recorder.folder)

    def play_until_round(self, number):
        while not (self.director.channel.round == number - 1 and self.director.channel.grant):
            self.tick()


@given(table=scenarios(rounds=120), seed=st.integers(), processes=st.integers(1, 5))
def test_lost_repeated_and_reordered_messages_change_nothing(
    tmp_path_factory, table, seed, processes
):
    run = Network(table, tmp_path_factory.mktemp("rough"), seed, processes, trouble=0.4).play()
    calm = played(table, tmp_path_factory.mktemp("calm"), "local")
    assert digest(run) == digest(calm)
    assert [piece.tallies for piece in run.slices] == [piece.tallies for piece in calm.slices]


@settings(max_examples=120)
@given(table=scenarios(rounds=40), seed=st.integers(), processes=st.integers(1, 5))
def test_whatever_happens_live_replays(tmp_path_factory, table, seed, processes):
    network = Network(table, tmp_path_factory.mktemp("live"), seed, processes, trouble=0.2)
    director, dice = network.director, random.Random(seed)

    def meddle():
        # Pauses are rare and delicate, so they get more than their share.
        if director.channel.round == 0 or dice.random() > (0.02 if director.channel.grant else 0.1):
            return
        peer = dice.choice(list(network.hosts))
        action = dice.choice(["lose", "leave", "join", "join", "join"] * 4 + ["stop"])
        try:
            if action == "join":
                network.invite(f"g{len(network.hosts)}", dice.choice("abxyz"), gamma=0.3)
            elif action == "leave":
                director.receive(peer, Bye())
            elif action == "stop":
                director.stop()
            else:
                director.lose(peer)
        except Refusal as refusal:
            assert refusal.kind in ("name", "stale")

    run = network.play(meddle)
    assert run.missing == []
    assert len(run.trace()) == run.rounds == run.scenario.rounds
    assert replayed_digest(run.path, tmp_path_factory.mktemp("replay")) == digest(run)


def test_a_node_hears_nothing_of_the_others(tmp_path):
    table = busy(300)
    network = Network(table, tmp_path)
    network.play()
    for peer, name in zip(network.hosts, ["a", "b/+#", "c", "δ"], strict=True):
        heard = [json.loads(text) for text in network.heard[peer]]
        rounds = [message for message in heard if message["type"] == "round"]
        assert {tuple(m) for m in rounds} == {("type", "step", "round", "start", "idle", "ticket")}
        assert len({message["ticket"] for message in rounds}) == len(rounds) > 290
        pauses = [message for message in heard if message["type"] != "round"]
        assert {tuple(m) for m in pauses} == {("type", "step", "round", "time", "orders")}
        orders = [order for pause in pauses for order in pause["orders"]]
        assert {order["name"] for order in orders} == {name}
        assert {order["settings"]["name"] for order in orders if "settings" in order} == {name}


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        (lambda step: Answer(step - 1, [0.5], 1), "stale"),
        (lambda step: Answer(step + 1, [0.5], 1), "stale"),
        (lambda step: Answer(step, [0.5, 0.5], 1), "malformed"),
        (lambda step: Answer(step, [0.5], 1, duration=3.0), "malformed"),
        (lambda step: Hello(PROTOCOL + 1), "protocol"),
    ],
)
def test_an_illegal_message_changes_no_state(tmp_path_factory, message, kind):
    network = Network(saturated(60), tmp_path_factory.mktemp("run"))
    network.play_until_round(20)
    awaited = network.director.awaited
    loser = next(peer for peer in awaited if peer != network.director.channel.grant.peer)
    with pytest.raises(Refusal) as refusal:
        network.director.receive(loser, message(awaited[loser].step))
    assert refusal.value.kind == kind
    assert digest(network.play()) == digest(played(saturated(60), tmp_path_factory.mktemp("calm")))


@pytest.mark.parametrize(
    ("name", "settings", "detail"),
    [
        ("a", {"gamma": 0.1}, '"a" is already in use'),
        ("z", {}, 'needs a "gamma"'),
        ("z", {"gamma": -1}, "gamma: must be greater than 0"),
        ("z", {"gamma": 1, "count": 5}, "a single node"),
    ],
)
def test_a_guest_is_told_why_it_is_refused(tmp_path, name, settings, detail):
    network = Network(saturated(30), tmp_path)
    network.play_until_round(5)
    with pytest.raises(Refusal, match=detail):
        network.invite("guest", name, **settings)
    assert network.play().scenario.events == ()


def test_an_order_cannot_make_a_node_load_code_that_it_was_not_given(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w')")
    settings = {"name": "a", "algorithm": {"kind": f"{tmp_path}/trap.py:Trap"}}
    with pytest.raises(InputError, match="--config"):
        Host([]).receive(Pause(1, 0, 0.0, [Join("a", settings, 1.0, "key")]))
    assert not (tmp_path / "sprung").exists()
