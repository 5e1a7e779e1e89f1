"""Small steps on a whole column of text at once."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


class CellError(ValueError):
    """A cell cannot be read. Rows are counted from 0, over the rows that hold packets."""

    def __init__(self, row: int | np.integer[Any], cause: str) -> None:
        super().__init__(cause)
        self.row = int(row)


def matches(cells: pa.ChunkedArray, pattern: str) -> NDArray[np.bool_]:
    """Which cells the regular expression fits from end to end."""
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def quoted(cells: pa.ChunkedArray, row: int | np.integer[Any]) -> str:
    """A cell as a message shows it."""
    return f'"{cells[int(row)].as_py():.60}"'
