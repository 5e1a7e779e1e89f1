"""From a file of any supported kind to one sender's arrivals."""

import gzip
import os
import zlib
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from csma_core.errors import InputError, warn
from csma_core.traffic.packets import Packets, standard_address
from csma_core.traffic.table import ArrivalTable, load_arrivals

_PARQUET, _GZIP = b"PAR1", b"\x1f\x8b"
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SENDERS_SHOWN = 8


def read_arrivals(path: str | os.PathLike[str], source: str | None = None) -> ArrivalTable:
    """The packets that `source` sent, or all, from a pcap, pcapng or CSV file or a saved copy.

    The file's content says what kind it is, not its name. Time 0 is the same for every source, so
    nodes that share a file stay in step. A saved copy already holds one source alone.
    """
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise ValueError("is not a file")
        with path.open("rb") as file:
            start = file.read(4)
        if start != _PARQUET:
            status = path.stat()
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            packets = _read_packets(path.absolute(), stamp, start, source is not None)
            table, notes = _arrivals(packets, source)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the compressed data is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if start == _PARQUET:
        return load_arrivals(path)
    for note in notes:
        warn(f"{path}: {note}")
    return table


@lru_cache(maxsize=1)
def _read_packets(path: Path, stamp: object, start: bytes, with_senders: bool) -> Packets:
    """Nodes often share a file, so the last is remembered until its `stamp` changes."""
    from csma_core.traffic.captures import is_capture, read_capture

    with cast(BinaryIO, gzip.open(path) if start.startswith(_GZIP) else path.open("rb")) as file:
        start = file.read(4)
        file.seek(0)
        if not start:
            raise ValueError("is empty")
        if start in _SPREADSHEETS:
            raise ValueError("is a spreadsheet's own file, or an archive. Save the sheet as CSV")
        if is_capture(start):
            return read_capture(file, with_senders)
        from csma_core.traffic.csv_file import read_csv

        return read_csv(file, with_senders)


def _arrivals(packets: Packets, source: str | None) -> tuple[ArrivalTable, list[str]]:
    chosen = np.arange(len(packets.times)) if source is None else _sent_by(packets, source)
    times, notes = packets.times[chosen], list(packets.notes)
    if (early := np.flatnonzero(times[1:] < times[:-1]) + 1).size:
        furthest = (times[early - 1] - times[early]).max()
        notes.append(
            f"the packets were out of order in {early.size:,} place{'s' * (early.size > 1)}, by up "
            f"to {furthest:.3g} s (the first: {packets.place(chosen[early[0]])}), and were sorted"
        )
        chosen = chosen[np.argsort(times, kind="stable")]
        times = packets.times[chosen]
    return ArrivalTable(times, None if packets.sizes is None else packets.sizes[chosen]), notes


def _sent_by(packets: Packets, source: str) -> NDArray[np.intp]:
    wanted = standard_address(str(source))
    matches = np.array([wanted in addresses for addresses in packets.senders])
    if matches.any():
        return np.flatnonzero(matches[packets.sender_of])
    sent: Counter[str] = Counter()
    for addresses, count in zip(packets.senders, np.bincount(packets.sender_of), strict=True):
        sent.update(dict.fromkeys(addresses, int(count)))
    busiest = ", ".join(f"{name:.60} ({n:,})" for name, n in sent.most_common(_SENDERS_SHOWN))
    found = f"The sources with the most packets: {busiest}" if sent else "None names its source"
    raise ValueError(f'no packet has the source "{source}". {found}')
