"""The arrival files that a scenario names: each is read once, however many nodes use it."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from csma_core.config.arrivals import ArrivalFile, FileContents
from csma_core.config.settings import BITS_PER_BYTE
from csma_core.errors import InputError

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

    from csma_core.traffic.table import ArrivalTable

_TABLES_KEPT = 4096


def arrival_table(file: ArrivalFile) -> "ArrivalTable":
    """The times and sizes in the file of a resolved node. Do not change the arrays."""
    try:
        status = Path(file.path).stat()
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{file.path}: the arrival file cannot be read: {cause}") from None
    return _read(file.path, file.source, (status.st_mtime_ns, status.st_size))


def file_packets(file: ArrivalFile) -> tuple["NDArray[float64]", "NDArray[float64] | None"]:
    """When each batch arrives, and the service time of its packets.

    The service times are None if they are to be drawn from the node's `service`.
    """
    table = arrival_table(file)
    if file.bitrate is None or table.sizes is None:
        return table.times, None
    return table.times, table.sizes * (BITS_PER_BYTE / file.bitrate)


def with_contents(file: ArrivalFile) -> ArrivalFile:
    """With `contents` as the file has them now."""
    table = arrival_table(file)
    sizes = table.sizes
    contents = FileContents(
        packets=len(table.times),
        last_time=float(table.times[-1]),
        mean_size=None if sizes is None else float(sizes.mean()),
        size_second_moment=None if sizes is None else float((sizes * sizes).mean()),
    )
    return file.model_copy(update={"contents": contents})


def forget_tables() -> None:
    """Free the memory of the files read so far."""
    _read.cache_clear()


# Keyed by the file's version too, so that one edited between two runs is read again.
@functools.lru_cache(_TABLES_KEPT)
def _read(path: str, source: str | None, version: tuple[int, int]) -> "ArrivalTable":
    from csma_core.traffic.reading import read_arrivals

    return read_arrivals(Path(path), source)
