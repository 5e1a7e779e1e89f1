"""`fast` against `local`."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support.runs import digest, played


def assert_engines_agree(table, tmp_path_factory):
    local, fast = (played(table, tmp_path_factory.mktemp(e), e) for e in ("local", "fast"))
    assert local.state.status == fast.state.status == "complete"
    ours, theirs = local.trace(), fast.trace()
    assert ours["winner"] == theirs["winner"]
    for column in set(ours.column_names) - {"winner"}:
        np.testing.assert_allclose(theirs[column].to_numpy(), ours[column].to_numpy(), rtol=1e-9)
    assert [piece.tallies for piece in fast.slices] == [piece.tallies for piece in local.slices]
    assert digest(fast) == digest(local)
    for ours, theirs in zip(local.slices, fast.slices, strict=True):
        for key in {*ours.__struct_fields__} - {"seconds", "tallies", "listed", "digest"}:
            assert getattr(theirs, key) == pytest.approx(getattr(ours, key), rel=1e-9), key
    assert fast.state.recent == local.state.recent
    if table.get("record_packets"):
        assert rows_by_node(fast) == rows_by_node(local)
    return local


def rows_by_node(run):
    return pq.read_table(run.path / "packets.parquet").sort_by("node").to_pydict()
