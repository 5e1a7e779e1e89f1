"""Who may read and write which topics. Both brokers take their rules from here.

Any subscription is granted. The rules apply to each message, as it is published and again as it is
delivered, so a wildcard brings a login only what it may read anyway.
"""

from typing import NamedTuple

from paho.mqtt.client import topic_matches_sub

from csma_core.protocol.connection import MEDIUM_LOGIN, Topics

# A payload of 64 MiB, with room for its topic.
MAX_PACKET_BYTES = 65 * 2**20
# What may wait for one client that does not read. Beyond it, that client loses messages.
MAX_BACKLOG_BYTES = 4 * MAX_PACKET_BYTES


class Rights(NamedTuple):
    """The topic filters that a login may read and write. All else is denied."""

    read: tuple[str, ...]
    write: tuple[str, ...]

    def may_read(self, topic: str) -> bool:
        """Whether a message on `topic` may be delivered to the login."""
        return any(topic_matches_sub(pattern, topic) for pattern in self.read)

    def may_write(self, topic: str) -> bool:
        """Whether the login may publish on `topic`, which MQTT allows no wildcard in."""
        if "+" in topic or "#" in topic:
            return False
        return any(topic_matches_sub(pattern, topic) for pattern in self.write)


def rights(login: str) -> Rights:
    """What a login may do: the medium's is special, and every other is a node process's."""
    any_run = Topics("+")
    if login == MEDIUM_LOGIN:
        return Rights(read=(any_run.outbox("#"),), write=(any_run.broadcast, any_run.inbox("#")))
    own = f"{login}/#"
    return Rights(read=(any_run.broadcast, any_run.inbox(own)), write=(any_run.outbox(own),))
