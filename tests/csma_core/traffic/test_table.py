import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from csma_core.errors import InputError
from csma_core.traffic import ArrivalTable, load_arrivals, read_arrivals, save_arrivals


@pytest.mark.parametrize("sized", [True, False])
def test_a_saved_copy_comes_back_bit_for_bit(tmp_path, sized):
    random = np.random.default_rng(1)
    times, sizes = random.exponential(size=999).cumsum(), random.uniform(1, 1500, 999)
    save_arrivals(ArrivalTable(times, sizes if sized else None), path := tmp_path / "copy")
    for table in (load_arrivals(path), read_arrivals(path, "any source")):
        assert np.array_equal(table.times, times)
        assert np.array_equal(table.sizes, sizes) if sized else table.sizes is None


def test_a_damaged_or_foreign_copy_is_refused(tmp_path):
    save_arrivals(ArrivalTable(np.random.default_rng(1).random(999).cumsum()), tmp_path / "a")
    raw = bytearray((tmp_path / "a").read_bytes())
    raw[200] ^= 1
    (tmp_path / "a").write_bytes(raw)
    pq.write_table(pa.table({"time": [1.0, 0.5]}), tmp_path / "b")
    pq.write_table(pa.table({"time": [1.0], "source": ["a"]}), tmp_path / "c")
    for name, message in [("a", "is damaged"), ("b", "row 2: times must rise"), ("c", "no other")]:
        with pytest.raises(InputError, match=message):
            read_arrivals(tmp_path / name)


def test_importing_loads_none_of_the_readers():
    code = "import sys, csma_core.traffic; print({'pyarrow', 'dpkt', 'dateutil'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
