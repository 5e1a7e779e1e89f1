"""Between a live node's port and its `Host`: packets are taken in, offered, and handed out."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from csma_core.process.jobs import PortOptions
from csma_core.protocol.link import Link
from csma_core.protocol.messages import Offer
from nodes.host import Host
from nodes.ports.port import Port, open_port

# So that a flood leaves time for the medium's steps.
_PACKETS_AT_ONCE = 64
_REPEAT_SECONDS = 0.3


class Bridge:
    """Attaches the application at `port` to the node of that `name`."""

    def __init__(self, name: str, port: Port) -> None:
        self._name, self._port = name, port
        self.deliver = port.write
        self._overflowed = 0
        self._since_repeat = 0.0

    def __str__(self) -> str:
        return str(self._port)

    @contextmanager
    def attached(self, host: Host, link: Link, say: Callable[[Offer], None]) -> Iterator[None]:
        """Read the port during the block, and `say` what has come."""
        self._host, self._say = host, say
        loop = asyncio.get_running_loop()
        loop.add_reader(self._port.fileno(), link.call, self._read)
        try:
            yield
        finally:
            loop.remove_reader(self._port.fileno())

    def tick(self, elapsed: float) -> None:
        """Repeat the offers that may have been lost, and count what the kernel has dropped."""
        self._since_repeat += elapsed
        if self._since_repeat < _REPEAT_SECONDS:
            return
        self._since_repeat = 0.0
        before, self._overflowed = self._overflowed, self._port.overflowed()
        if self._overflowed > before:
            self._host.refuse(self._name, self._overflowed - before)
        for offer in self._host.offers(repeat=True):
            self._say(offer)

    def _read(self) -> None:
        for _ in range(_PACKETS_AT_ONCE):
            if (payload := self._port.read()) is None:
                break
            self._host.accept(self._name, payload)
        for offer in self._host.offers():
            self._say(offer)


@contextmanager
def open_bridge(name: str, options: PortOptions | None) -> Iterator[Bridge | None]:
    """The bridge to a newly opened port, or None for a node without one."""
    if options is None:
        yield None
        return
    with open_port(options) as port:
        yield Bridge(name, port)
