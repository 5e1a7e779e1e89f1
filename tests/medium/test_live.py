"""Live packets, under a wall clock that the test moves: the run replays, and payloads arrive."""

import math
import random
from collections import Counter

import pytest

import csmanet
from csma_core.config.scenario import resolve
from csma_core.protocol import messages
from csma_core.protocol.messages import FEATURES, OFFER_WINDOW, PROTOCOL, Hello, Offer, Round
from csma_core.run_folder.folder import open_run, recover
from medium.director import Director
from medium.peers import Refusal
from medium.recorder import Recorder
from nodes.host import Host
from tests.support.runs import digest

LIVE = {"arrivals": {"kind": "live"}}
CHANNELS = {
    "exponential": {"medium": {"bitrate": 800, "backoff_rate": 20}},
    "dcf": {
        "medium": {"bitrate": 800, "slot": 0.1, "collision_time": 1.2, "overhead": 0.2},
        "algorithm": {"kind": "dcf", "cw_min": 3, "cw_max": 7, "attempts": 2},
    },
    "slotted": {"medium": {"bitrate": 800, "slot": 0.01, "collision_time": 1, "backoff_rate": 30}},
    "graph": {
        "medium": {
            "bitrate": 800,
            "backoff_rate": 20,
            "links": [["a", "b"], ["b", "c"]],
            "spoils": [["c", "a"]],
        },
    },
}


class Bench:
    """Each node has a process. `now` moves only when the test says so."""

    def __init__(self, folder, channel, nodes=None, **more):
        folder.mkdir(exist_ok=True)
        nodes = nodes or [{"name": name, **LIVE, "buffer": 4} for name in "abc"]
        table = {"seed": 3, "record_packets": True, "nodes": nodes} | CHANNELS[channel] | more
        scenario = resolve(table, "test")
        placement = {name: name for name in scenario.names}
        self.director = Director(scenario, placement, Recorder(folder, scenario, "test"))
        self.hosts = {name: Host([]) for name in placement}
        self.now, self.delivered = 0.0, []
        for name in self.hosts:
            self.director.receive(name, Hello(PROTOCOL, features=list(FEATURES)))
        self.step()

    def send(self, name, payload, lose_the_offer=False):
        accepted = self.hosts[name].accept(name, payload)
        for offer in self.hosts[name].offers():
            if not lose_the_offer:
                self.offer(name, offer)
        return accepted

    def offer(self, name, offer):
        self.director.offer(name, messages.decode_to_medium(messages.encode(offer)), self.now)

    def repeat_offers(self):
        for name, host in self.hosts.items():
            for offer in host.offers(repeat=True):
                self.offer(name, offer)

    def step(self, meanwhile=lambda: None):
        director = self.director
        step = director.advance(self.now)
        meanwhile()
        letters = dict(director.awaited)
        assert not isinstance(step, Round) or not any(own.arrivals for own in letters.values())
        for peer, letter in letters.items():
            answer = self.hosts[peer].receive(messages.decode_to_node(messages.encode(letter)))
            director.receive(peer, messages.decode_to_medium(messages.encode(answer)))
        for peer, message in director.live.take_deliveries(self.now):
            self.delivered.append((peer, message.payload, self.now))
        return step is not None

    def run_until(self, time):
        """Never late: the clock goes from one thing that is due to the next."""
        director = self.director
        while director.outcome is None:
            if self.step():
                continue
            if self.now >= time:
                return
            self.now = min(time, director.due, director.live.next_delivery)

    def finish(self):
        self.director.stop()
        while self.director.outcome is None:
            self.step()
        self.director.finish()
        self.director.recorder.close()
        return open_run(self.director.recorder.folder)


def replay(run, out, engine="local"):
    csmanet.run(run.path / "scenario.json", engine=engine, out=out, report=False)
    return open_run(out)


def rough_traffic(bench, seed):
    """Bursts, lost and repeated offers, a medium that falls behind, and requests in mid-gap."""
    dice = random.Random(seed)

    def send():
        name = dice.choice("abc")
        for _ in range(dice.choice([1, 1, 1, 7])):
            bench.send(name, dice.randbytes(dice.randint(8, 150)), dice.random() < 0.1)

    for _ in range(150):
        later = bench.now + dice.expovariate(1) * dice.choice([0.01, 1, 8])
        if dice.random() < 0.2:
            bench.now = later
            bench.step(meanwhile=send)
        else:
            bench.run_until(later)
            send()
        if dice.random() < 0.3:
            bench.repeat_offers()
        if dice.random() < 0.05:
            request = {"set": {"name": "b", "gamma": dice.choice([-1, 0.2, 0.3])}}
            bench.director.steering.waiting.append(("id", request))
    bench.repeat_offers()
    bench.run_until(bench.now + 200)


pytestmark = pytest.mark.filterwarnings("ignore::csmanet.CsmanetWarning")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("channel", CHANNELS)
def test_a_live_run_replays_and_delivers_just_what_got_through(tmp_path, channel, seed):
    bench = Bench(tmp_path / "run", channel)
    rough_traffic(bench, seed)
    run = bench.finish()
    again = replay(run, tmp_path / "replay", "fast" if seed == 1 else "local")
    assert run.rounds > 100
    assert digest(again) == digest(run)
    rows = run.packets().to_pylist()
    assert sorted(map(str, again.packets().to_pylist())) == sorted(map(str, rows))

    hearers = {"a": "b", "b": "ac", "c": "b"} if channel == "graph" else {}
    due = Counter(
        (hearer, row["size"])
        for row in rows
        if row["outcome"] == "sent"
        for hearer in hearers.get(row["node"], set("abc") - {row["node"]})
    )
    assert Counter((peer, len(payload)) for peer, payload, _ in bench.delivered) == due
    outcomes = {row["outcome"] for row in rows}
    assert outcomes == {"sent", "dropped"} | ({"spoilt"} if channel == "graph" else set())
    stored = b"".join(path.read_bytes() for path in run.path.rglob("*") if path.is_file())
    assert not any(payload in stored for _, payload, _ in bench.delivered)


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_packet_comes_out_as_its_transmission_ends(tmp_path, channel):
    bench = Bench(tmp_path, channel)
    bench.run_until(5)
    assert (bench.director.outcome, bench.director.due) == (None, math.inf)
    bench.send("a", payload := bytes(range(200)))
    bench.run_until(500)
    [row] = bench.finish().packets().to_pylist()
    assert (row["arrival"], row["end"] - row["start"]) == (5, pytest.approx(2))
    hearers = "b" if channel == "graph" else "bc"
    assert bench.delivered == [(peer, payload, pytest.approx(row["end"])) for peer in hearers]


def test_a_flood_costs_counted_drops_and_no_memory(tmp_path):
    bench = Bench(tmp_path / "run", "dcf")
    node, accepted = bench.hosts["a"].nodes["a"], 0
    for burst in range(8):
        numbers = range(2000 * burst, 2000 * (burst + 1))
        accepted += sum(bench.hosts["a"].accept("a", b"%050d" % number) for number in numbers)
        bench.send("b", bytes(50))
        bench.repeat_offers()
        bench.run_until(bench.now + 2.5)
        assert len(node.storage.recipes) < 3 * 3 * OFFER_WINDOW
    assert not bench.send("a", bytes(9001))
    bench.run_until(bench.now + 100)
    bench.repeat_offers()
    run = bench.finish()
    counts = run.packet_counts["a"]
    assert counts.arrived == accepted > 4000
    assert run.state.refused == {"packet overflow": 16_000 - accepted, "packet too large": 1}
    received = [int(payload) for peer, payload, _ in bench.delivered if peer == "b"]
    assert received == sorted(set(received))
    assert len(received) == counts.served > 8
    assert all(number % 2000 < 4 for number in received)
    assert digest(replay(run, tmp_path / "replay")) == digest(run)


def test_a_killed_live_run_replays(tmp_path):
    bench = Bench(tmp_path / "run", "exponential")
    rough_traffic(bench, 9)
    bench.director.save()
    bench.director.recorder.close()
    recover(tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert digest(replay(run, tmp_path / "replay")) == digest(run)
    assert not list(run.path.glob("inputs/*.journal"))


def test_a_guest_joins_an_idle_network_now_and_a_lost_one_goes_at_once(tmp_path):
    bench = Bench(tmp_path / "run", "exponential")
    director, hello = bench.director, Hello(PROTOCOL, "z", LIVE, features=list(FEATURES))
    with pytest.raises(Refusal, match="--pace"):
        director.receive("z", hello)
    director.admission.takes_live_nodes = True
    for peer, time in ("z", 10), ("z again", 100):
        bench.run_until(time)
        director.receive(peer, hello)
        bench.hosts[peer] = host = Host([])
        bench.run_until(time + 1)
        host.accept("z", peer.encode())
        bench.offer(peer, *host.offers())
        bench.run_until(time + 50)
        director.lose(peer)
        bench.run_until(time + 51)
    run = bench.finish()
    events = [(event.kind, event.time) for event in run.scenario.events]
    assert events == [("join", 10), ("leave", 60), ("join", 100), ("leave", 150)]
    assert [payload for peer, payload, _ in bench.delivered if peer == "a"] == [b"z", b"z again"]
    assert digest(replay(run, tmp_path / "replay")) == digest(run)


def test_a_process_cannot_offer_for_another_or_without_bound(tmp_path):
    bench = Bench(tmp_path, "exponential")
    for peer, offer in ("b", Offer("a", 0, [9])), ("a", Offer("a", 0, [9] * (OFFER_WINDOW + 1))):
        with pytest.raises(Refusal):
            bench.director.offer(peer, offer, 1.0)
    bench.run_until(100)
    assert bench.finish().rounds == 0
