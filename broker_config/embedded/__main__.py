"""The embedded broker: `python -m broker_config.embedded PASSWORDS ADDRESS PORT [CERT KEY]`.

This is amqtt, held to the rules of broker_config.access. Its plugins cannot do that alone: it lets
a client into another's session before it asks for the password, and does not ask them about wills
or retained messages. So private methods are overridden, and pyproject.toml bounds the version.
"""

import asyncio
import logging
import sys
from pathlib import Path
from typing import Any

import amqtt
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import MQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, ConnackPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session
from amqtt.utils import gen_client_id
from paho.mqtt.client import topic_matches_sub

from broker_config.access import rights
from broker_config.credentials import password_fits, read_password_file
from broker_config.embedded.relay import LISTENER, Client, Relay
from broker_config.tls import server_context


class PatientHandler(BrokerProtocolHandler):  # type: ignore[misc]
    """Reports that a client has left only once its messages are passed on.

    amqtt would drop those that still wait, even if it has acknowledged them.
    """

    _has_handed_out = False

    async def mqtt_deliver_next_message(self) -> Any:
        # The broker asks for the next message when it is done with the last.
        if self._has_handed_out:
            self.session.delivered_message_queue.task_done()
        message = await super().mqtt_deliver_next_message()
        self._has_handed_out = message is not None
        return message

    async def wait_disconnect(self) -> Any:
        goodbye = await super().wait_disconnect()
        await self.session.delivered_message_queue.join()
        return goodbye


class GuardedBroker(Broker):  # type: ignore[misc]
    """amqtt's broker, with our logins, and our access rules on every way in and out."""

    def __init__(self, hashes: dict[str, str]) -> None:
        super().__init__({"listeners": {LISTENER: {"type": "external"}}, "plugins": {}})
        self._hashes = hashes
        self.relay = Relay(self)

    async def _initialize_client_session(
        self, reader: Any, client: Client, *_: object
    ) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await PatientHandler.init_from_connect(
            reader, client, self.plugins_manager
        )
        hashed = self._hashes.get(session.username)
        if hashed is None or not password_fits(session.password or "", hashed):
            await ConnackPacket.build(0, NOT_AUTHORIZED).to_stream(client)
            raise MQTTError("login refused")
        # With an id of our choosing, no client can resume or end another's session.
        session.client_id = gen_client_id()
        session.clean_session = True
        if session.will_flag and not rights(session.username).may_write(session.will_topic):
            session.will_flag = False
        client.admit(session)
        return handler, session

    async def _authenticate(self, *_: object) -> bool:
        """Only a client that gave its password has a session."""
        return True

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        if action == Action.PUBLISH:
            return rights(session.username).may_write(topic)
        return action == Action.SUBSCRIBE or rights(session.username).may_read(topic)

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        granted: int = await super().add_subscription(subscription, session)
        self.relay.forget_routes()
        return granted

    def _del_subscription(self, pattern: str, session: Session) -> int:
        deleted: int = super()._del_subscription(pattern, session)
        self.relay.forget_routes()
        return deleted

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        pattern, _ = subscription
        # amqtt also calls this for a new client, with everybody else's subscriptions.
        if not any(session is other for other, _ in self.subscriptions.get(pattern, ())):
            return
        for topic, message in list(self.retained_messages.items()):
            if topic_matches_sub(pattern, topic) and rights(session.username).may_read(topic):
                await self._get_handler(session).mqtt_publish(topic, message.data, 0, retain=True)


async def serve(passwords: str, address: str, port: str, *tls_files: str) -> None:
    """Listen until killed."""
    broker = GuardedBroker(read_password_file(Path(passwords)))
    await broker.start()
    # Both event loops set TCP_NODELAY on what they accept.
    server = await asyncio.get_running_loop().create_server(
        lambda: Client(broker.relay),
        address,
        int(port),
        backlog=1024,
        ssl=server_context(*map(Path, tls_files)) if tls_files else None,
    )
    print(f"amqtt version {amqtt.__version__} running", file=sys.stderr, flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    if sys.platform == "win32":
        from asyncio import run
    else:
        from uvloop import run

    # amqtt's warnings can quote a client's packets, password included.
    logging.disable(logging.WARNING)
    try:
        run(serve(*sys.argv[1:]))
    except OSError as error:
        sys.exit(str(error))
