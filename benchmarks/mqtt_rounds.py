"""Rounds over Mosquitto, against an empty exchange: one broadcast, and an answer from each."""

import multiprocessing
import socket
import struct
import time
from contextlib import contextmanager
from functools import partial

import aiomqtt

from benchmarks.timing import medians, round_rate, saturated
from broker_config.broker import Broker
from csma_core.protocol.connection import MEDIUM_LOGIN, Topics
from csma_core.protocol.link import run_loop

TOPICS = Topics("bench")
NO_DELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1


def plain_aiomqtt(to, listen, say, meet, rounds, answers):
    """One party, on our event loop. The one that expects `answers` leads, and gives the rate."""

    async def exchange():
        login = {"username": to.username, "password": to.password}
        async with aiomqtt.Client(to.host, to.port, socket_options=[NO_DELAY], **login) as client:
            await client.subscribe(listen)
            meet.wait()
            began, heard = time.perf_counter(), 0
            if answers:
                await client.publish(say, b"1")
            async for _ in client.messages:
                heard += 1
                if heard % (answers or 1) == 0:
                    await client.publish(say, b"1")
                if heard == rounds * (answers or 1):
                    return rounds / (time.perf_counter() - began)
        return None

    return run_loop(exchange())


@contextmanager
def raw_client(to, listen, say):
    """Two functions: one sends ready-made bytes, and one waits for a message and parses nothing."""

    def text(value):
        return struct.pack("!H", len(value)) + value.encode()

    def packet(kind, body):
        return bytes([kind, len(body)]) + body

    with socket.create_connection((to.host, to.port)) as sock, sock.makefile("rb") as incoming:

        def receive():
            incoming.read(incoming.read(2)[1])

        sock.setsockopt(*NO_DELAY)
        login = text("") + text(to.username) + text(to.password)
        sock.sendall(packet(0x10, text("MQTT") + b"\4\xc2\0\0" + login))
        receive()
        sock.sendall(packet(0x82, b"\0\1" + text(listen) + b"\0"))
        receive()
        yield partial(sock.sendall, packet(0x30, text(say) + b"1")), receive


def raw_socket(to, listen, say, meet, rounds, answers):
    with raw_client(to, listen, say) as (send, receive):
        meet.wait()
        began = time.perf_counter()
        if answers:
            send()
        for _ in range(rounds):
            for _ in range(answers or 1):
                receive()
            send()
        return rounds / (time.perf_counter() - began)


def empty_exchange(party, rounds, processes=3):
    logins = [f"node-{number}" for number in range(processes)]
    spawn = multiprocessing.get_context("spawn")
    meet = spawn.Barrier(processes + 1)
    with Broker("mosquitto", logins) as broker:
        roles = [(broker.connection(n), TOPICS.broadcast, TOPICS.outbox(f"{n}/s")) for n in logins]
        others = [spawn.Process(target=party, args=(*role, meet, rounds, 0)) for role in roles]
        for other in others:
            other.start()
        leader = broker.connection(MEDIUM_LOGIN), TOPICS.outbox("+/+"), TOPICS.broadcast
        rate = party(*leader, meet, rounds, processes)
        for other in others:
            other.join()
    return rate


def ours(nodes, processes, rounds, broker="mosquitto"):
    return lambda: round_rate(saturated(nodes, rounds), "mqtt", broker=broker, processes=processes)


def measure():
    measurements = {
        "3 nodes in 3 processes": ours(3, 3, 10_000),
        "empty exchange, plain aiomqtt": lambda: empty_exchange(plain_aiomqtt, 4000),
        "empty exchange, raw sockets": lambda: empty_exchange(raw_socket, 20_000),
        "1,000 nodes in 2 processes": ours(1000, 2, 3000),
        "2 nodes in 2 processes": ours(2, 2, 10_000),
        "16 nodes in 16 processes": ours(16, 16, 2000),
        "empty exchange of 16, raw sockets": lambda: empty_exchange(raw_socket, 5000, 16),
        "3 nodes on the embedded broker": ours(3, 3, 10_000, "embedded"),
    }
    rates = medians(*measurements.values(), repeats=5)
    for what, rate in zip(measurements, rates, strict=True):
        print(f"{rate:8,.0f} rounds/s  {what}")
    three, plain, raw, thousand, two, sixteen, raw_sixteen, _ = rates
    print(f"a further process costs {1e6 * (1 / sixteen - 1 / two) / 14:.0f} µs a round")
    print(f"a further node costs {1e6 * (1 / thousand - 1 / two) / 998:.2f} µs a round")
    return [
        ("mqtt against raw sockets, 3 processes, rounds/s", three / raw, ">=", 0.45),
        ("mqtt against raw sockets, 16 processes, rounds/s", sixteen / raw_sixteen, ">=", 0.4),
        ("mqtt against plain aiomqtt, rounds/s", three / plain, ">=", 1.0),
        ("mqtt, 1,000 nodes against 3, rounds/s", thousand / three, ">=", 0.1),
    ]
