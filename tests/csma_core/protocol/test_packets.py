"""Cutting and building MQTT packets, against amqtt's encoder."""

from itertools import pairwise

import pytest
from amqtt.mqtt.publish import PublishPacket
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.protocol.packets import (
    MalformedPacketError,
    PacketCutter,
    publish_header,
    published,
)

PINGRESP = b"\xd0\0"


def by_amqtt(topic, payload, qos=0, retain=False):
    return bytes(
        PublishPacket.build(topic, payload, 1 if qos else None, False, qos, retain).to_bytes()
    )


def cut(pieces, **options):
    cutter = PacketCutter(**options)
    return [packet for piece in pieces for packet in cutter.feed(piece)]


@pytest.mark.parametrize("length", [0, 1, 127, 128, 16_383, 16_384, 2_097_151, 2_097_152])
@pytest.mark.parametrize("topic", ["a", "δ/" * 100])
def test_a_publish_is_built_and_read_at_every_length_of_header(length, topic):
    payload = b"x" * max(0, length - 2 - len(topic.encode()))
    packet = by_amqtt(topic, payload)
    assert publish_header(topic, len(payload)) + payload == packet
    [(whole, body)] = cut([packet[:1], packet[1:2], packet[2:3], packet[3:4], packet[4:]])
    name, start = published(whole, body)
    assert (name.decode(), whole[start:]) == (topic, payload)


def test_a_stream_cut_at_every_byte_gives_each_packet_as_soon_as_it_is_whole():
    packets = [by_amqtt("t", b"a"), PINGRESP, by_amqtt("t", bytes(range(200))), PINGRESP]
    stream = b"".join(packets)
    ends = [len(b"".join(packets[: n + 1])) for n in range(len(packets))]
    for at in range(len(stream) + 1):
        cutter = PacketCutter()
        first, second = cutter.feed(stream[:at]), cutter.feed(stream[at:])
        assert len(first) == sum(end <= at for end in ends)
        assert [packet for packet, _ in first + second] == packets


@settings(derandomize=True, max_examples=60)
@given(st.lists(st.integers(0, 20_000), max_size=6), st.lists(st.integers(0, 40_000), max_size=30))
def test_any_cuts_give_the_same_packets(sizes, cuts):
    packets = [by_amqtt("t", bytes([size % 256]) * size) for size in sizes]
    stream = b"".join(packets)
    pieces = [stream[a:b] for a, b in pairwise([0, *sorted(cuts), 10**6])]
    assert [packet for packet, _ in cut(pieces)] == packets


def test_the_limit_holds_from_the_header_on():
    packet = by_amqtt("t", bytes(200))
    assert len(cut([packet], limit=len(packet))) == 1
    with pytest.raises(MalformedPacketError):
        cut([packet[:3]], limit=len(packet) - 1)


def test_a_length_of_five_bytes_is_malformed():
    with pytest.raises(MalformedPacketError):
        cut([b"\x30\x80\x80\x80\x80\x01"])


def test_only_a_whole_publish_at_qos_0_is_read():
    assert published(by_amqtt("t", b"x", retain=True), 2) == (b"t", 5)
    for other in (PINGRESP, by_amqtt("t", b"x", qos=1), b"\x30\1\0", b"\x30\3\0\2t"):
        assert published(other, 2) is None
