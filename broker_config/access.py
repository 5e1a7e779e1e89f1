"""Who may read and write which topics. Both brokers take their rules from here.

Any subscription is granted. The rules apply to each message, as it is published and again as it is
delivered, so a wildcard brings a login only what it may read anyway.
"""

from typing import NamedTuple

from csma_core.protocol.connection import MEDIUM_LOGIN, Topics

# A payload of 64 MiB, with room for its topic.
MAX_PACKET_BYTES = 65 * 2**20
# What may wait for one client that does not read. Beyond it, that client loses messages.
MAX_BACKLOG_BYTES = 4 * MAX_PACKET_BYTES


class Rights(NamedTuple):
    """Topic filters. Whatever they do not match is denied."""

    read: tuple[str, ...]
    write: tuple[str, ...]

    def may_read(self, topic: str) -> bool:
        return any(matches(pattern, topic) for pattern in self.read)

    def may_write(self, topic: str) -> bool:
        has_wildcard = "+" in topic or "#" in topic
        return not has_wildcard and any(matches(pattern, topic) for pattern in self.write)


def rights(login: str) -> Rights:
    any_run = Topics("+")
    if login == MEDIUM_LOGIN:
        return Rights(read=(any_run.outbox("#"),), write=(any_run.broadcast, any_run.inbox("#")))
    own = f"{login}/#"
    return Rights(read=(any_run.broadcast, any_run.inbox(own)), write=(any_run.outbox(own),))


def matches(pattern: str, topic: str) -> bool:
    """Whether an MQTT topic filter covers a topic: + is one level, # is all that remain."""
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted.pop()
        del levels[len(wanted) :]
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )
