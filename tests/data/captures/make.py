"""Writes the files in this folder from made-up traffic. It needs tshark, editcap and mergecap.

Beside each capture, NAME.tsv has what tshark reads in it: the answer that the tests compare with.
"""

import ipaddress
import struct
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
START_NS = 1_709_251_198 * 10**9  # Two seconds before 1 March 2024.
STATIONS = [
    ("02:00:00:00:00:0a", "192.0.2.7"),
    ("02:00:00:00:00:0b", "192.0.2.8"),
    ("02:00:00:00:00:0c", "2001:db8::c"),
]
FIELDS = "frame.time_epoch frame.len ip.src ipv6.src eth.src sll.src.eth wlan.ta"


def ip_packet(address, size):
    source = ipaddress.ip_address(address)
    udp = struct.pack(">HHHH", 40000, 9, size + 8, 0) + (b"made-up payload " * 40)[:size]
    if source.version == 4:
        header = struct.pack(">BBHIBBH", 0x45, 0, len(udp) + 20, 0, 64, 17, 0)
        return b"\x08\x00", header + source.packed + bytes([192, 0, 2, 1]) + udp
    header = struct.pack(">IHBB", 6 << 28, len(udp), 17, 64)
    return b"\x86\xdd", header + source.packed + (source + 1).packed + udp


def frame(link_type, number):
    mac, address = STATIONS[number % 3]
    mac, other = bytes.fromhex(mac.replace(":", "")), b"\2\0\0\0\0\1"
    kind, packet = ip_packet(address, 20 + 37 * number % 200)
    snap = b"\xaa\xaa\x03\0\0\0" + kind + packet
    wifi = [
        b"\x08\x01\0\0" + other + mac + other + b"\0\0" + snap,
        b"\x88\x01\0\0" + other + mac + other + b"\0\0\0\0" + snap,
        b"\xd4\x00\0\0" + mac,
        b"\x88\x03\0\0" + other + mac + other + b"\0\0" + other + b"\0\0" + snap,
    ][number % 4]
    return {
        0: struct.pack("<I", 2 if kind == b"\x08\x00" else 30) + packet,
        1: other + mac + b"\x81\x00\0\5" * (number % 4 == 1) + kind + packet,
        9: b"\xff\x03\0" + (b"\x21" if kind == b"\x08\x00" else b"\x57") + packet,
        101: packet,
        105: wifi,
        113: b"\0\0\0\1\0\6" + mac + b"\0\0" + kind + packet,
        127: b"\0\0\x09\0\4\0\0\0\x0c" + wifi,
        192: struct.pack("<HHI", 0, 8, 105) + wifi,
        276: kind + b"\0\0\0\0\0\1\0\1\0\6" + mac + b"\0\0" + packet,
    }[link_type]


def write_pcap(path, link_type, order="<", delay_ns=0):
    parts = [struct.pack(order + "IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link_type)]
    for number in range(12):
        data, time = frame(link_type, number), START_NS + delay_ns + number**2 * 31_234_567
        parts += [struct.pack(order + "IIII", *divmod(time, 10**9), len(data), len(data)), data]
    path.write_bytes(b"".join(parts))
    return path


def big_endian_pcapng():
    """Wireshark writes only its machine's byte order. This clock also ticks in 1/1024 s."""

    def block(kind, body):
        length = struct.pack(">I", len(body) + -len(body) % 4 + 12)
        return struct.pack(">I", kind) + length + body + bytes(-len(body) % 4) + length

    options = struct.pack(">HHB3xHHq4x", 9, 1, 0x8A, 14, 8, START_NS // 10**9 + 10)
    blocks = [block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(">HHI", 1, 0, 65535) + options)]
    for number in range(12):
        data = frame(1, number)
        header = struct.pack(">IIIII", 0, 0, 122 * number, len(data), len(data))
        blocks += [block(6, header + data)]
    return b"".join(blocks)


def run(*command):
    return subprocess.run([*map(str, command)], check=True, capture_output=True).stdout


def fields(path, names, *options):
    columns = [part for name in names.split() for part in ("-e", name)]
    return run("tshark", "-n", "-r", path, "-T", "fields", *columns, *options)


def main(scratch):
    plain = write_pcap(scratch / "plain", 1)
    for name, *options in [
        ("microseconds.pcap", "-F", "pcap"),
        ("nanoseconds.pcap", "-F", "nsecpcap"),
        ("modified.pcap", "-F", "modpcap"),
        ("snapped.pcap", "-F", "pcap", "-s", 64),
        ("snapped.pcapng", "-s", 64, "-a", "2:a comment"),
    ]:
        run("editcap", *options, plain, HERE / name)
    run("tshark", "-r", plain, "-w", HERE / "nanoseconds.pcapng")
    write_pcap(HERE / "big-endian.pcap", 1, ">")
    (HERE / "big-endian.pcapng").write_bytes(big_endian_pcapng())
    (HERE / "two-sections.pcapng").write_bytes(
        (HERE / "snapped.pcapng").read_bytes() + big_endian_pcapng()
    )
    links = (0, 9, 101, 105, 113, 127, 192, 276)
    others = [write_pcap(scratch / str(link), link, delay_ns=1001 + link) for link in links]
    run("mergecap", "-w", scratch / "merged", HERE / "microseconds.pcap", *others)
    run("editcap", "--discard-capture-comment", "-s", 96, scratch / "merged", HERE / "links.pcapng")
    for path in HERE.glob("*.pcap*"):
        if path.suffix != ".tsv":
            path.with_name(f"{path.name}.tsv").write_bytes(fields(path, FIELDS))

    as_csv = ("-E", "header=y", "-E", "separator=,", "-E", "quote=d")
    columns = " ".join(f"_ws.col.{name}" for name in ("No.", "Time", "Source", "Length", "Info"))
    for style in ("r", "e", "ud", "udoy"):
        text = fields(plain, columns, *as_csv, "-t", style).replace(b"_ws.col.", b"")
        (HERE / f"columns-{style}.csv").write_bytes(text)
    names = "frame.time frame.len ip.src ipv6.src eth.src"
    (HERE / "fields.csv").write_bytes(fields(plain, names, "-E", "header=y"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
