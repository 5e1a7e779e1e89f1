"""What a live node needs of its port, and opening the port that the user asked for."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

from csma_core.errors import InputError
from csma_core.process.jobs import PortOptions


class Port(Protocol):
    """Whole packets in and out, without ever blocking. Its `str` tells the user where it is."""

    def fileno(self) -> int:
        """What to watch for packets."""

    def read(self) -> bytes | None:
        """The application's next packet, or None if there is none now."""

    def write(self, payload: bytes) -> None:
        """Give the application a packet that the node has heard."""

    def overflowed(self) -> int:
        """How many packets the kernel has dropped because they were not read in time."""

    def as_ip(self, payload: bytes, heard: bool) -> bytes:
        """The IP packet that stands in a capture for the one just read, or `heard`."""


@contextmanager
def open_port(options: PortOptions) -> Iterator[Port]:
    """The port, until the block ends. Then all that was made for it is removed."""
    _check(options)
    port: Port
    with ExitStack() as stack:
        if options.tun is None:
            from nodes.ports.udp import open_udp

            port = stack.enter_context(open_udp(options.udp_listen, options.udp_deliver))
        else:
            from nodes.ports.tun import open_tun

            assert options.address is not None
            port = stack.enter_context(open_tun(options.tun, options.address, options.netns))
        if options.pcap is not None:
            from nodes.ports.capture import capturing

            port = stack.enter_context(capturing(port, Path(options.pcap)))
        yield port


def check_has_tun(option: str) -> None:
    """Refuse an option that needs Linux's TUN devices, on any other system."""
    if sys.platform != "linux":
        raise InputError(f"{option} needs Linux. Use --udp-listen and --udp-deliver instead")


def _check(options: PortOptions) -> None:
    has_udp = options.udp_listen is not None or options.udp_deliver is not None
    if options.tun is not None:
        check_has_tun("--tun")
        if has_udp:
            raise InputError("--tun and --udp-… are two ways into one node: keep one")
        if options.address is None:
            raise InputError("--tun needs the device's --address, such as 10.9.0.1/24")
    elif options.address is not None or options.netns is not None:
        raise InputError("--address and --netns need --tun, such as --tun csma0")
    elif not has_udp:
        raise InputError("--pcap needs packets: give --udp-listen, --udp-deliver or --tun")
