"""Writing files."""

import pytest

from csma_core.errors import CsmanetError
from csma_core.files import as_text, replacing


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)"])
def test_a_name_that_begins_like_a_formula_stays_text(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["a", "a=b", "n-1", "δ"])
def test_any_other_name_is_left_alone(name):
    assert as_text(name) == name


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    (path := tmp_path / "file").write_text("old")

    def fill_the_disk():
        with replacing(path) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(CsmanetError, match=r"cannot write .*file: No space left"):
        fill_the_disk()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]
