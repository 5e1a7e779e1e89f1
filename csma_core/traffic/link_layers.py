"""Who sent a captured frame: its MAC address and its IP address, where it has them.

Only the headers' fixed places are looked at, so a frame that a snap length has cut still counts.
"""

import ipaddress
from collections.abc import Callable

from dpkt import ethernet, pcap

# The MAC address and the IP address. One that the frame lacks is empty.
Sender = tuple[bytes, bytes]

_IP_TYPES = {ethernet.ETH_TYPE_IP.to_bytes(2), ethernet.ETH_TYPE_IP6.to_bytes(2)}
_VLAN_TYPES = {
    kind.to_bytes(2)
    for kind in (ethernet.ETH_TYPE_8021Q, ethernet.ETH_TYPE_8021AD, ethernet.ETH_TYPE_QINQ1)
}
_PPPOE_TYPE = ethernet.ETH_TYPE_PPPoE.to_bytes(2)
_PPP_IP_TYPES = (b"\x00\x21", b"\x00\x57")
_SNAP_HEADER = b"\xaa\xaa\x03\x00\x00\x00"
_WIFI_CONTROL, _WIFI_DATA = 1, 2
# Control frames that name their receiver alone: the wrapper, clear-to-send and acknowledgement.
_WIFI_UNSIGNED = (7, 12, 13)


def sender_reader(link_type: int) -> Callable[[bytes], Sender]:
    """The function that finds the sender in a frame of this link type."""
    if link_type not in _READERS:
        raise ValueError(
            f'"source" cannot be looked up in frames of link type {link_type}. Leave it out, '
            "or export the capture from Wireshark as CSV"
        )
    return _READERS[link_type]


def addresses(sender: Sender) -> tuple[str, ...]:
    """A sender's addresses as text."""
    mac, ip = sender
    return (*([str(ipaddress.ip_address(ip))] if ip else ()), *([mac.hex(":")] if mac else ()))


def _field(frame: bytes, start: int, size: int) -> bytes:
    return frame[start : start + size] if start + size <= len(frame) else b""


def _ip_source(frame: bytes, start: int) -> bytes:
    version = frame[start] >> 4 if start < len(frame) else None
    if version == 4:
        return _field(frame, start + 12, 4)
    return _field(frame, start + 8, 16) if version == 6 else b""


def _carried_source(frame: bytes, ether_type: bytes, start: int) -> bytes:
    """The IP source of the packet at `start`, past any VLAN tags or PPPoE header."""
    while ether_type in _VLAN_TYPES:
        ether_type, start = frame[start + 2 : start + 4], start + 4
    if ether_type == _PPPOE_TYPE and frame[start + 6 : start + 8] in _PPP_IP_TYPES:
        return _ip_source(frame, start + 8)
    return _ip_source(frame, start) if ether_type in _IP_TYPES else b""


def _ethernet(frame: bytes) -> Sender:
    return _field(frame, 6, 6), _carried_source(frame, frame[12:14], 14)


def _linux_cooked(frame: bytes) -> Sender:
    mac = _field(frame, 6, 6) if frame[4:6] == b"\0\6" else b""
    return mac, _carried_source(frame, frame[14:16], 16)


def _linux_cooked_2(frame: bytes) -> Sender:
    mac = _field(frame, 12, 6) if frame[11:12] == b"\6" else b""
    return mac, _carried_source(frame, frame[:2], 20)


def _raw_ip(frame: bytes) -> Sender:
    return b"", _ip_source(frame, 0)


def _loopback(frame: bytes) -> Sender:
    return b"", _ip_source(frame, 4)


def _ppp(frame: bytes) -> Sender:
    frame = frame.removeprefix(b"\xff\x03")
    return b"", _ip_source(frame, 2) if frame[:2] in _PPP_IP_TYPES else b""


def _wifi(frame: bytes) -> Sender:
    """The MAC address is the transmitter's: that is who contends for the channel."""
    if len(frame) < 16:
        return b"", b""
    kind, subtype, flags = frame[0] >> 2 & 3, frame[0] >> 4, frame[1]
    if kind == _WIFI_CONTROL and subtype in _WIFI_UNSIGNED:
        return b"", b""
    has_four_addresses, has_qos, is_encrypted = flags & 3 == 3, subtype >= 8, flags & 0x40
    header = 24 + 6 * has_four_addresses + has_qos * (6 if flags & 0x80 else 2)
    if kind == _WIFI_DATA and not is_encrypted:
        for start in (header, header + 2):  # Some drivers pad the header to four bytes.
            if frame.startswith(_SNAP_HEADER, start):
                return frame[10:16], _carried_source(frame, frame[start + 6 : start + 8], start + 8)
    return frame[10:16], b""


def _wifi_after_radio_header(frame: bytes) -> Sender:
    return _wifi(frame[int.from_bytes(frame[2:4], "little") :])


def _per_packet_information(frame: bytes) -> Sender:
    inner = sender_reader(int.from_bytes(frame[4:8], "little"))
    if inner is _per_packet_information:
        raise ValueError("is damaged: its link-layer header holds itself")
    return inner(frame[int.from_bytes(frame[2:4], "little") :])


_READERS: dict[int, Callable[[bytes], Sender]] = {
    pcap.DLT_EN10MB: _ethernet,
    pcap.DLT_LINUX_SLL: _linux_cooked,
    pcap.DLT_LINUX_SLL2: _linux_cooked_2,
    pcap.DLT_IEEE802_11: _wifi,
    pcap.DLT_IEEE802_11_RADIO: _wifi_after_radio_header,
    pcap.DLT_PPI: _per_packet_information,
    pcap.DLT_PPP: _ppp,
    # dpkt's numbers for loopback and raw IP depend on the system that it runs on. A file's do not.
    **dict.fromkeys((pcap.DLT_NULL, 108), _loopback),
    **dict.fromkeys((12, 14, 101, pcap.DLT_IPV4, pcap.DLT_IPV6), _raw_ip),
}
