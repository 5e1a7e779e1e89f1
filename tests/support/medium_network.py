"""The director and the hosts joined without a socket, by a network that misbehaves."""

import random
from collections import Counter

from hypothesis import strategies as st

from csma_core.config.scenario import resolve
from csma_core.protocol import messages
from csma_core.protocol.messages import FEATURES, PROTOCOL, Answer, Bye, Hello, Round
from csma_core.run_folder.folder import open_run
from medium.director import Director
from medium.peers import Refusal
from medium.recorder import Recorder
from nodes.host import Host
from tests.support.networks import scenarios


class Network:
    """Messages in flight are delivered in any order, and some never or twice."""

    def __init__(self, table, folder, seed=0, processes=9, trouble=0.0, guests=()):
        """No process is placed for the names in `guests`."""
        folder.mkdir(exist_ok=True)
        scenario = resolve(table, "test")
        names = [name for name in scenario.names if name not in guests]
        placement = {name: f"p{i % processes}" for i, name in enumerate(names)}
        self.director = Director(scenario, placement, Recorder(folder, scenario, "test"))
        self.hosts = {peer: Host([]) for peer in placement.values()}
        self.heard = {peer: [] for peer in self.hosts}
        self.random, self.trouble, self.in_flight = random.Random(seed), trouble, []
        for peer in self.hosts:
            self.director.receive(peer, Hello(PROTOCOL, features=list(FEATURES)))

    def invite(self, peer, name, **settings):
        self.director.receive(peer, Hello(PROTOCOL, name, settings, features=list(FEATURES)))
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

    @property
    def winner(self):
        """The peer of the node that transmits in the round under way."""
        channel = self.director.channel
        return self.director.peers.by_name[channel.names[channel.grant.winner]].id

    def play_until(self, condition):
        while not condition(self.director):
            self.tick()

    def play_with_live_trouble(self, seed):
        """Guests come and go, processes are lost, and someone may stop the run."""
        director, dice = self.director, random.Random(seed)

        def meddle():
            # Pauses are rare and delicate, so they get more than their share.
            chance = 0.02 if director.channel.grant else 0.1
            if director.channel.round == 0 or dice.random() > chance:
                return
            peer = dice.choice(list(self.hosts))
            action = dice.choice(["lose", "leave", "join", "join", "steer", "steer"] * 4 + ["stop"])
            try:
                if action == "join":
                    self.invite(f"g{len(self.hosts)}", dice.choice("abxyz"), gamma=0.3)
                elif action == "leave":
                    director.receive(peer, Bye())
                elif action == "steer":
                    name = dice.choice("abxs")
                    changes = {"name": name, "gamma": 0.4}
                    request = dice.choice([{"leave": name}, {"set": changes}, {"join": changes}])
                    director.steering.waiting.append(("request", request))
                elif action == "stop":
                    director.stop()
                else:
                    director.lose(peer)
            except Refusal as refusal:
                assert refusal.kind in ("name", "stale", "settings")

        return self.play(meddle)


@st.composite
def timed_scenarios(draw, rounds=60):
    """Events at times that often fall in one gap, or before the first round."""
    table = draw(scenarios(rounds=rounds))
    gap = 5 / table["medium"]["backoff_rate"]
    time = draw(st.sampled_from([0, 0.01, 3])) * gap
    for event in table["events"]:
        del event["round"]
        event["time"] = time
        time += draw(st.sampled_from([0.001, 0.01, 2])) * gap
        if "lost" in event:
            event["leave"] = event.pop("lost")
    table["duration"] = time + draw(st.sampled_from([0.001, 5, 20])) * gap
    return table


def assert_packets_add_up(run):
    rows = Counter((row["node"], row["outcome"]) for row in run.packets().to_pylist())
    due = Counter()
    for name, own in run.packet_counts.items():
        assert own.arrived == own.served + own.queued + own.dropped
        due[name, "sent"], due[name, "spoilt"] = own.served - own.spoilt, own.spoilt
        due[name, "queued"], due[name, "dropped"] = own.queued, own.dropped
    assert rows == due
