"""The private parts of libraries that we rely on are there, and their versions are bounded."""

import inspect
import tomllib
from pathlib import Path

import aiomqtt
import numba
import pytest
from amqtt.broker import Broker
from numba.core import caching, cgutils, runtime

from broker_config.embedded.__main__ import GuardedBroker, PatientHandler
from csma_core.protocol.login import _Client


@pytest.mark.parametrize("library", ["aiomqtt", "paho-mqtt", "amqtt", "numba"])
def test_the_version_has_an_upper_bound(library):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    [requirement] = [line for line in project["dependencies"] if line.startswith(library)]
    assert "<" in requirement


async def test_aiomqtt_and_paho_have_what_the_login_uses():
    client = _Client("127.0.0.1")
    for name in ("_client", "_loop", "_connected", "_disconnected", "_pending_subscribes"):
        assert hasattr(client, name)
    assert callable(client._on_socket_close)
    paho = client._client
    assert paho._sock is None
    assert callable(paho._sock_close)
    assert (paho.on_subscribe, paho.on_disconnect) == (client._on_subscribe, client._on_disconnect)
    assert paho.on_socket_register_write == client._on_socket_register_write
    overridden = {"_on_subscribe", "_on_disconnect", "_on_socket_register_write"}
    assert overridden <= vars(aiomqtt.Client).keys()


def test_amqtt_calls_every_method_that_the_embedded_broker_overrides():
    """An override of a method that has gone would leave an access rule out, in silence."""
    source = inspect.getsource(Broker)
    ours = {name: method for name, method in vars(GuardedBroker).items() if callable(method)}
    del ours["__init__"]
    assert len(ours) == 6
    for name, method in ours.items():
        assert f"self.{name}(" in source
        theirs = getattr(Broker, name)
        assert inspect.iscoroutinefunction(method) == inspect.iscoroutinefunction(theirs)
    assert callable(Broker._get_handler)
    for name in ("mqtt_deliver_next_message", "wait_disconnect"):
        assert name in vars(PatientHandler) and f"handler.{name}(" in source


def test_numba_has_what_the_cache_and_the_policy_table_use():
    assert hasattr(numba.njit(lambda: 0), "_cache")
    assert callable(caching.FunctionCache._load_overload)
    assert callable(runtime.rtsys.initialize) and callable(cgutils.alloca_once)
