import gzip
import os
import struct
import tracemalloc
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from csma_core.errors import CsmanetWarning, InputError
from csma_core.traffic import read_arrivals

DATA = Path(__file__).parents[2] / "data/captures"
CAPTURES = sorted(path.stem for path in DATA.glob("*.tsv"))


def as_tshark_reads(name):
    rows = [line.split("\t") for line in (DATA / f"{name}.tsv").read_text().splitlines()]
    start = min(Decimal(row[0]) for row in rows)
    return [(float(Decimal(time) - start), int(size), sent) for time, size, *sent in rows]


def pairs(table):
    return list(zip(table.times.tolist(), table.sizes.tolist(), strict=True))


def pcap(path, times, link_type=1):
    frame = bytes(6) + b"\2\0\0\0\0\1\x08\0"
    records = (struct.pack("<IIII", *divmod(time, 10**6), 14, 60) + frame for time in times)
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 14, link_type)
    path.write_bytes(header + b"".join(records))
    return path


@pytest.mark.parametrize("name", CAPTURES)
def test_times_sizes_and_sources_are_those_that_tshark_reads(name):
    packets = as_tshark_reads(name)
    assert pairs(read_arrivals(DATA / name)) == [packet[:2] for packet in packets]
    sources = {source for _, _, sent in packets for source in sent if source}
    assert len(sources) == 6
    for source in sources:
        sent = [packet[:2] for packet in packets if source in packet[2]]
        assert pairs(read_arrivals(DATA / name, source)) == sent


@pytest.mark.parametrize(
    "typed", ["2001:0DB8:0::000C", "[2001:db8::c]", "02-00-00-00-00-0C", " 0200.0000.000c"]
)
def test_an_address_in_any_spelling(typed):
    sent = [packet[:2] for packet in as_tshark_reads("snapped.pcap")][2::3]
    assert pairs(read_arrivals(DATA / "snapped.pcap", typed)) == sent


def test_the_content_says_the_kind_and_may_be_compressed(tmp_path):
    packed = gzip.compress((DATA / "links.pcapng").read_bytes())
    (path := tmp_path / "office.csv").write_bytes(packed)
    assert pairs(read_arrivals(path)) == pairs(read_arrivals(DATA / "links.pcapng"))
    path.write_bytes(packed[:-100])
    with pytest.raises(InputError, match="compressed data is damaged or cut short"):
        read_arrivals(path)


def test_a_source_that_matches_nothing_is_shown_those_that_do():
    with pytest.raises(InputError, match=r'snapped.pcap: .* "192.0.2.9".* 192.0.2.7 \(4\)'):
        read_arrivals(DATA / "snapped.pcap", "192.0.2.9")


def test_an_unknown_link_type_matters_only_for_a_source(tmp_path):
    path = pcap(tmp_path / "a", [5, 7], link_type=147)
    assert read_arrivals(path).times.tolist() == [0, 2e-6]
    with pytest.raises(InputError, match=r"packet 1: .* link type 147"):
        read_arrivals(path, "192.0.2.7")


def test_packets_out_of_order_are_sorted_and_said_to_be(tmp_path):
    with pytest.warns(CsmanetWarning, match=r"2 places, by up to 3e-06 s \(the first: packet 2\)"):
        table = read_arrivals(pcap(tmp_path / "a", [11, 10, 15, 12]))
    assert table.times.tolist() == [0, 1e-6, 2e-6, 5e-6]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("snapped.pcap", lambda raw: raw[:-1], "packet 12: the file is cut short"),
        ("snapped.pcap", lambda raw: raw + b"\1", "packet 13: the file is cut short"),
        ("snapped.pcap", lambda raw: raw + bytes(64), "packet 13: is damaged"),
        ("snapped.pcap", lambda raw: raw[:10], "packet 1: the file is cut short"),
        ("snapped.pcap", lambda raw: raw[:24], "holds no packets"),
        ("snapped.pcap", lambda raw: raw[:32] + b"\xff" * 8 + raw[40:], "packet 1: is damaged"),
        ("snapped.pcap", lambda raw: b"\1" + raw[1:], "is not a pcap, pcapng or CSV file"),
        ("snapped.pcap", lambda raw: b"", "is empty"),
        ("snapped.pcapng", lambda raw: raw[:-5], "packet 12: the file is cut short"),
        ("snapped.pcapng", lambda raw: raw[:-1] + b"\1", "packet 12: .* two lengths"),
        ("snapped.pcapng", lambda raw: raw[:8] + bytes(4) + raw[12:], "packet 1: .* byte order"),
        ("big-endian.pcapng", lambda raw: raw[:28] + raw[72:], "packet 1: .* no interface 0"),
    ],
)
def test_damage_is_named_with_its_place(tmp_path, name, damage, message):
    (path := tmp_path / name).write_bytes(damage((DATA / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}: {message}"):
        read_arrivals(path)


@settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(CAPTURES), st.integers(0, 1500), st.binary(min_size=1, max_size=4))
def test_any_damage_gives_a_message_or_a_usable_table(tmp_path, name, place, junk):
    raw = bytearray((DATA / name).read_bytes())
    raw[place : place + len(junk)] = junk
    (path := tmp_path / f"{name}-{place}-{junk.hex()}").write_bytes(raw)
    with warnings.catch_warnings(action="ignore", category=CsmanetWarning):
        try:
            table = read_arrivals(path, "192.0.2.7")
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
        else:
            assert (np.diff(table.times, prepend=0) >= 0).all()
            assert (table.sizes > 0).all()


def test_what_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("none", "no such file"), (".", "not a file"), ("pipe", "not a file")]:
        with pytest.raises(InputError, match=message):
            read_arrivals(tmp_path / name)


def test_a_file_that_changes_is_read_again(tmp_path):
    assert len(read_arrivals(pcap(tmp_path / "a", [1, 2]))) == 2
    assert len(read_arrivals(pcap(tmp_path / "a", [1, 2, 3]))) == 3


def test_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("csma_core.traffic.packets.MOST_PACKETS", 3)
    assert len(read_arrivals(pcap(tmp_path / "a", range(3)))) == 3
    (tmp_path / "b").write_text("time\n1\n2\n3\n4\n")
    for path in (pcap(tmp_path / "c", range(4)), tmp_path / "b"):
        with pytest.raises(InputError, match="more packets than the limit of 3"):
            read_arrivals(path)


def test_memory_is_a_few_numbers_for_each_packet(tmp_path):
    read_arrivals(DATA / "snapped.pcap")
    path = pcap(tmp_path / "a", range(20_000))
    tracemalloc.start()
    try:
        assert len(read_arrivals(path, "02:00:00:00:00:01")) == 20_000
        assert tracemalloc.get_traced_memory()[1] < 60 * 20_000
    finally:
        tracemalloc.stop()
