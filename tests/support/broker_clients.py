"""A real MQTT client that waits for answers, never for time to pass."""

import queue
import socket
import ssl
import time
from contextlib import suppress

import paho.mqtt.client as mqtt

TIMEOUT = 30
SENTINEL = b"sentinel"


class RefusedError(Exception):
    """The broker answered, with a CONNACK that says no."""


class Client:
    def __init__(self, connection, *, will=None, client_id="", clean=True):
        self.paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id, clean, reconnect_on_failure=False
        )
        self._acks, self._messages = queue.SimpleQueue(), queue.SimpleQueue()
        self.paho.on_connect = lambda _, __, ___, code, ____: self._acks.put(code)
        self.paho.on_subscribe = self.paho.on_unsubscribe = lambda *_: self._acks.put(None)
        self.paho.on_message = lambda _, __, message: self._messages.put(message)
        if connection.username is not None:
            self.paho.username_pw_set(connection.username, connection.password)
        if connection.tls:
            self.paho.tls_set_context(ssl.create_default_context(cadata=connection.ca))
        if will:
            self.paho.will_set(*will)
        self.paho.connect(connection.host, connection.port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.loop_start()
        code = self._acks.get(timeout=TIMEOUT)
        if code.is_failure:
            self.close()
            raise RefusedError(str(code))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def subscribe(self, *patterns):
        self.paho.subscribe([(pattern, 0) for pattern in patterns])
        self._acks.get(timeout=TIMEOUT)

    def unsubscribe(self, pattern):
        self.paho.unsubscribe(pattern)
        self._acks.get(timeout=TIMEOUT)

    def publish(self, topic, payload=b"x", **options):
        self.paho.publish(topic, payload, **options)

    def receive(self):
        return self._messages.get(timeout=TIMEOUT)

    def topics_before_sentinel(self):
        topics = []
        while (message := self.receive()).payload != SENTINEL:
            topics.append(message.topic)
        return topics

    def vanish(self, last_bytes=b""):
        """Hang up with no DISCONNECT of paho's, and wait until the broker has hung up too."""
        self.paho.on_disconnect = lambda *_: self._acks.put(None)
        with self.paho.socket().dup() as raw, suppress(OSError):
            raw.sendall(last_bytes)
            raw.shutdown(socket.SHUT_WR)
        self._acks.get(timeout=TIMEOUT)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


def assert_carries_a_broadcast(medium_connection, node_connection, payload=b"round 1"):
    with Client(medium_connection) as medium, Client(node_connection) as node:
        node.subscribe("csmanet/run/all")
        medium.publish("csmanet/run/all", payload)
        assert node.receive().payload == payload


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
