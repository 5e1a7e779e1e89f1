"""A login that is broken off, by us or by the broker, ends at once and leaves nothing behind."""

import asyncio
import gc
import socket
import threading

import pytest
from msgspec.structs import replace

from broker_config.broker import Broker
from csma_core.errors import CsmanetError
from csma_core.protocol import login
from csma_core.protocol.link import run_loop

TOPICS = ["csmanet/r/all"]


@pytest.fixture(scope="module")
def node():
    with Broker("auto", ["a"]) as broker:
        yield broker.connection("a")


def quietly(main):
    """Run `main`, and fail on any error that the event loop would have printed."""
    printed = []

    async def watched():
        asyncio.get_running_loop().set_exception_handler(lambda _, report: printed.append(report))
        await main()

    run_loop(watched())
    gc.collect()
    assert printed == []


def after(monkeypatch, method, action):
    """Do `action`, with the client, each time that a method of the client has run."""
    original = getattr(login._Client, method)

    def both(client, *arguments):
        original(client, *arguments)
        action(client)

    monkeypatch.setattr(login._Client, method, both)


def start_login(connection):
    return asyncio.create_task(login.subscribed_socket(connection, TOPICS, 60, 60))


@pytest.mark.parametrize("reply", ["_on_connect", "_on_subscribe"])
def test_a_cancellation_that_comes_with_a_reply_is_not_lost(node, monkeypatch, reply):
    """If it were, a link that is stopped while it reconnects would serve for ever."""

    async def main():
        task = start_login(node)
        after(monkeypatch, reply, lambda _: task.cancel())
        await asyncio.wait([task])
        assert task.cancelled()

    quietly(main)


def test_a_login_cancelled_while_its_socket_opens_closes_that_socket(node, monkeypatch):
    opened, may_open, connect = [], threading.Event(), socket.create_connection

    async def main():
        loop, task = asyncio.get_running_loop(), start_login(node)

        def connect_late(*arguments, **options):
            loop.call_soon_threadsafe(task.cancel)
            loop.call_soon_threadsafe(loop.call_later, 0.05, may_open.set)
            may_open.wait(20)
            opened.append(connect(*arguments, **options))
            return opened[-1]

        monkeypatch.setattr(socket, "create_connection", connect_late)
        await asyncio.wait([task])
        may_open.set()
        assert task.cancelled()
        assert [sock.fileno() for sock in opened] == [-1]

    quietly(main)


def test_a_cancelled_login_does_not_wait_for_a_silent_broker(node):
    async def main():
        with socket.create_server(("127.0.0.1", 0)) as silent:
            task = start_login(replace(node, port=silent.getsockname()[1]))
            with (await asyncio.to_thread(silent.accept))[0] as peer:
                await asyncio.to_thread(peer.recv, 1)
                task.cancel()
                await asyncio.wait([task], timeout=20)
                assert task.cancelled()

    quietly(main)


def test_a_hang_up_just_before_the_subscription_is_sent_prints_nothing(node, monkeypatch):
    def hang_up(client):
        if client._connected.done():
            client._client.socket().shutdown(socket.SHUT_RDWR)
            # A reader's turn can come before the callbacks that wait.
            subscribe = client._client.subscribe

            def subscribe_and_read(*arguments):
                client._loop.call_soon(client._client.loop_read)
                return subscribe(*arguments)

            client._client.subscribe = subscribe_and_read
            client._loop.remove_reader(client._client.socket().fileno())

    async def main():
        with pytest.raises(CsmanetError, match="hung up"):
            await start_login(node)

    after(monkeypatch, "_on_connect", hang_up)
    quietly(main)
