"""One node's arrivals, and the compact copy of them that a run folder keeps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from csma_core.errors import InputError
from csma_core.files import replacing


@dataclass(frozen=True, eq=False)
class ArrivalTable:
    """When each packet arrives, in rising order from 0 or later, and its bytes if known."""

    times: NDArray[np.float64]
    sizes: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.times)


def save_arrivals(table: ArrivalTable, path: Path) -> None:
    """Write a Parquet file of times and sizes, and nothing else."""
    import pyarrow as pa
    import pyarrow.parquet

    columns = {"time": table.times} | ({} if table.sizes is None else {"size": table.sizes})
    with replacing(path) as draft:
        pyarrow.parquet.write_table(
            pa.table(columns),
            draft,
            compression="zstd",
            use_dictionary=["size"],
            use_byte_stream_split=["time"],
            write_page_checksum=True,
        )


def load_arrivals(path: Path) -> ArrivalTable:
    """Read back, bit for bit, what `save_arrivals` wrote."""
    import pyarrow as pa
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path, page_checksum_verification=True) as file:
            schema = file.schema_arrow
            is_ours = schema.names in (["time"], ["time", "size"])
            if not is_ours or set(schema.types) != {pa.float64()}:
                raise InputError(
                    f'{path}: a Parquet file of arrivals has the column "time", perhaps "size" '
                    "after it, and no other, all of type float64. Save other tables as CSV"
                )
            table = ArrivalTable(*(column.to_numpy() for column in file.read().columns))
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, pa.ArrowException):
        raise InputError(f"{path}: is damaged, or cannot be read") from None
    good = np.isfinite(table.times) & (np.diff(table.times, prepend=0.0) >= 0)
    if table.sizes is not None:
        good &= np.isfinite(table.sizes) & (table.sizes > 0)
    if not good.all():
        raise InputError(
            f"{path}: row {good.argmin() + 1:,}: times must rise from 0, and sizes be above 0"
        )
    return table
