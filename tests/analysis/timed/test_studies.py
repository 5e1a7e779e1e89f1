"""The two numerical studies, against values computed independently to five decimals."""

import numpy as np
import pytest

from analysis.studies import de_haan, vlasiou


def assert_drawn(study, figures):
    assert len(study.figures) == figures
    for figure in study.figures.values():
        for axes in figure.axes:
            assert axes.get_xlabel() and axes.get_ylabel() and len(axes.lines) == 3
            assert all(np.isnan(line.get_ydata()).sum() <= 1 for line in axes.lines)


@pytest.mark.long
def test_de_haan():
    study = de_haan.study()
    want = [
        [0.15, 0.1, 0.00264, -0.00222, -0.00230, -0.00213, "unstable"],
        [0.15, 0.5, 0.01139, -0.00949, -0.01110, -0.00761, 0.05108],
        [0.15, 1, 0.01935, -0.01615, -0.02109, -0.00967, 0.05539],
        [0.15, 2, 0.03006, -0.02499, -0.03805, -0.00521, 0.06024],
        [0.15, 5, 0.06063, -0.03702, -0.07279, 0.02929, 0.07513],
        [0.15, 10, 0.11609, -0.04256, -0.10471, 0.08900, 0.12490],
        [0.30, 1, 0.04208, -0.03044, -0.03707, -0.02231, 0.11511],
    ]
    assert study.tables[0].rows == [pytest.approx(row, abs=5e-6) for row in want]
    assert_drawn(study, 3)


@pytest.mark.long
def test_vlasiou():
    study = vlasiou.study()
    best, sojourns, no_jump = (table.rows for table in study.tables)
    want = [
        [2.37971, 2.34696, 2.29487, 2.24279, 2.19071],
        [3.07938, 2.91987, 2.71154, 2.57265, 2.46154],
        [4.02359, 3.59696, 3.12821, 2.89383, 2.72642],
        [2.84088, 2.90035, 3.01457, 3.16808, 3.38520],
        [2.54189, 2.60010, 2.71154, 2.85454, 3.07206],
        [2.64087, 2.70501, 2.82949, 3.00582, 3.30803],
    ]
    assert [row[2:] for row in sojourns] == [pytest.approx(row, abs=5e-6) for row in want]
    assert [row[1] for row in best[1:4]] == pytest.approx([0.667, 0.660, 0.646], abs=5e-4)
    assert [row[2] for row in best[1:4]] == pytest.approx([2.60010, 2.71148, 2.85380], abs=5e-6)
    assert [row[1] for row in no_jump] == pytest.approx([2.71152, 2.71154, 2.71155], abs=5e-6)
    assert_drawn(study, 2)
