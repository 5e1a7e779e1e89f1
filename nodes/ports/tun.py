"""A live node's TUN device: each IP packet that the kernel routes to it is one packet."""

import errno
import fcntl
import ipaddress
import os
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pyroute2 import IPRoute

from csma_core.errors import CsmanetError, InputError
from nodes.ports.namespaces import explaining, inside, namespace

Interface = ipaddress.IPv4Interface | ipaddress.IPv6Interface

# From linux/if_tun.h: bare IP packets, on a device that does not exist yet.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x400454CA, 0x0001, 0x1000, 0x8000
_READ_BYTES = 2**16
# Among a device's counts in /proc/net/dev.
_TRANSMIT_DROPS = 11


class TunPort:
    """A device with one address. The kernel removes it when its file closes, also after a kill.

    Like a radio, it passes up only the packets for its address, and broadcasts and multicasts.
    """

    def __init__(self, device: str, interface: Interface, netns: str | None) -> None:
        self._device, self._interface, self._netns = device, interface, netns
        self._own = {interface.ip.packed}
        if interface.version == 4:
            self._own.add(b"\xff" * 4)
            if interface.network.num_addresses > 2:
                self._own.add(interface.network.broadcast_address.packed)

    def __str__(self) -> str:
        where = f" in the namespace {self._netns}" if self._netns else ""
        return f"is {self._interface} on {self._device}{where}"

    def create(self, files: ExitStack) -> None:
        """Make the device in the calling thread's namespace. It lasts until `files` is closed."""
        self._descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        files.callback(os.close, self._descriptor)
        flags = _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL
        try:
            request = struct.pack("16sH22x", self._device.encode(), flags)
            fcntl.ioctl(self._descriptor, _TUNSETIFF, request)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            place = f'the namespace "{self._netns}"' if self._netns else "this machine"
            raise CsmanetError(
                f'{place} already has a device "{self._device}". Is another run using it?'
            ) from None
        with IPRoute() as kernel:
            [index] = kernel.link_lookup(ifname=self._device)
            address, bits = str(self._interface.ip), self._interface.network.prefixlen
            kernel.addr("add", index=index, address=address, prefixlen=bits)
            kernel.link("set", index=index, state="up")
        self._counts: BinaryIO = files.enter_context(
            Path("/proc/thread-self/net/dev").open("rb", buffering=0)  # noqa: SIM115
        )

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> bytes | None:
        try:
            packet = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return None
        except OSError:
            raise CsmanetError(f'the device "{self._device}" has been removed') from None
        # Linux looks for IPv6 routers on every new device. That is no traffic of the user's.
        return packet if packet[0] >> 4 == self._interface.version else None

    def write(self, payload: bytes) -> None:
        if self._is_for_us(payload):
            with suppress(OSError):
                os.write(self._descriptor, payload)

    def overflowed(self) -> int:
        self._counts.seek(0)
        for line in self._counts.read().decode().splitlines():
            device, _, counts = line.partition(":")
            if device.strip() == self._device:
                return int(counts.split()[_TRANSMIT_DROPS])
        return 0

    def as_ip(self, payload: bytes, heard: bool) -> bytes:
        return payload

    def _is_for_us(self, packet: bytes) -> bool:
        """Else a kernel that forwards would send every overheard packet round again."""
        if len(packet) < 20 or packet[0] >> 4 != self._interface.version:
            return False
        if self._interface.version == 4:
            return packet[16:20] in self._own or packet[16] >> 4 == 0xE
        return packet[24:40] in self._own or packet[24:25] == b"\xff"


@contextmanager
def open_tun(device: str, address: str, netns: str | None) -> Iterator[TunPort]:
    """Make the device, and the namespace `netns` if there is none of that name."""
    if not re.fullmatch(r"\w[\w.-]{0,14}", device, re.ASCII):
        raise InputError(f'--tun "{device}": a name has up to 15 letters, digits, "_", "." and "-"')
    port = TunPort(device, _interface(address), netns)
    with ExitStack() as stack:
        if netns is not None:
            stack.enter_context(namespace(netns))
        with explaining(f'make the TUN device "{device}"'):
            inside(netns, lambda: port.create(stack))
        yield port


def _interface(address: str) -> Interface:
    with suppress(ValueError):
        interface = ipaddress.ip_interface(address.strip())
        ip = interface.ip
        is_special = ip.is_multicast or ip.is_loopback or ip.is_unspecified
        if interface.network.num_addresses > 1 and not is_special:
            return interface
    raise InputError(
        f'--address "{address}": give an address with the length of its network, as in 10.9.0.1/24'
    )
