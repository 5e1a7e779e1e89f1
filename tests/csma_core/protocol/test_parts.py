"""Large messages in parts, over a channel that loses, repeats and reorders."""

import random

from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.protocol.messages import encode
from csma_core.protocol.parts import Part, PartExchange, decode_at_node


class Ends:
    def __init__(self, limit):
        self.limit, self.in_flight, self.sent = limit, [], 0
        self.sender = PartExchange(lambda p: self._post(self.receiver, p), lambda: self.limit)
        self.receiver = PartExchange(lambda p: self._post(self.sender, p), lambda: self.limit)

    def _post(self, to, payload):
        assert len(payload) <= self.limit
        self.sent += 1
        self.in_flight.append((to, decode_at_node(payload)))

    def deliver(self, index=0):
        to, message = self.in_flight.pop(index)
        return to.receive(message)


@settings(derandomize=True, max_examples=100)
@given(st.integers(0, 2**32), st.lists(st.integers(401, 9000), min_size=1, max_size=4))
def test_each_message_arrives_whole_though_parts_go_astray_and_the_limit_falls(seed, sizes):
    chance, ends, earlier = random.Random(seed), Ends(3000), []
    for payload in map(chance.randbytes, sizes):
        whole = None
        for _ in range(10_000):
            if not ends.in_flight or chance.random() < 0.1:
                ends.limit = chance.choice([ends.limit, max(400, ends.limit // 2)])
                ends.sender.send(payload)
            index, fate = chance.randrange(len(ends.in_flight)), chance.random()
            if fate < 0.2:
                del ends.in_flight[index]
            elif fate < 0.3:
                ends.in_flight.append(ends.in_flight[index])
            elif (whole := ends.deliver(index)) == payload:
                break
            else:
                assert whole is None or whole in earlier[-1:]
        assert whole == payload
        earlier.append(payload)


def test_repeats_do_not_multiply_and_are_no_progress():
    ends, payload = Ends(400), bytes(2250)  # ten parts
    for _ in range(3):
        ends.sender.send(payload)
    wholes = []
    while ends.in_flight:
        wholes += filter(None, [ends.deliver()])
    assert wholes == [payload]
    assert ends.sent == (10 + 9) + 2 * 2
    assert (ends.sender.progress, ends.receiver.progress) == (9, 10)

    ends.sender.send(payload)
    assert ends.deliver() == payload
    assert (ends.in_flight, ends.receiver.progress) == ([], 10)


def test_a_part_cannot_outgrow_its_size_or_leave_a_hole():
    receiver = Ends(400).receiver
    assert receiver.receive(Part(1, 2, 0, b"abc")) is None
    assert receiver.receive(Part(1, 2, 1, b"b")) is None
    assert receiver.progress == 0


def test_the_envelope_fits_with_the_largest_numbers():
    assert len(encode(Part(10**12, 2**31, 2**31, b""))) <= 100
