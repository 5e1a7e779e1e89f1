"""The papers' studies, run whole, against independently recomputed values."""

import numpy as np
import pytest

from analysis.plots import style
from analysis.studies import boxma, dorsman, van_der_mei
from csmanet.studies.catalogue import reproduce


def column(table, name):
    return [row[table.columns.index(name)] for row in table.rows]


def draw(study, folder):
    for name, figure in study.figures.items():
        assert all(axes.get_xlabel() and axes.lines for axes in figure.axes)
        assert style.save(figure, folder, name).stat().st_size > 0


@pytest.mark.long
def test_dorsman(tmp_path):
    assert len(set(dorsman.instances())) == 1152
    table_2, table_3, levels = reproduce("dorsman", tmp_path).tables
    limits = [0.588457, 0.294229, 0.098076, 0.398966, 0.199483, 0.299225]
    assert column(levels, "limit")[:6] == pytest.approx(limits, abs=1e-6)
    assert column(levels, "measured")[:6] == pytest.approx(limits, rel=0.1)
    assert column(levels, "optimum")[:6] == pytest.approx(column(levels, "printed optimum")[:6])
    assert (tmp_path / "figure-2.svg").exists() and (tmp_path / "table-3.csv").exists()
    recomputed = [58.94, 31.68, 8.85, 0.52, 0.439, 0.26, 7.90, 33.07, 58.77, 24.19]
    assert column(table_2, "ours") == pytest.approx(recomputed, abs=0.005)
    # The printed means have two decimals, and one instance has a lower minimum than the paper's.
    assert column(table_3, "ours") == pytest.approx(column(table_3, "printed"), abs=0.045)


def test_boxma(tmp_path):
    study = boxma.study()
    cyclic, star, bernoulli = study.tables
    assert column(cyclic, "wait, ours") == pytest.approx(column(cyclic, "wait, printed"))
    assert column(cyclic, "H, ours") == pytest.approx(column(cyclic, "work, printed"))
    work = np.multiply(column(cyclic, "load"), column(cyclic, "wait, printed"))
    assert column(cyclic, "work, ours") == pytest.approx(work)
    assert column(star, "ours") == pytest.approx(column(star, "printed"))
    for name in bernoulli.columns[2:]:
        assert column(bernoulli, name) == pytest.approx(column(bernoulli, "printed"))
    draw(study, tmp_path)


@pytest.mark.long
def test_van_der_mei(tmp_path):
    study = van_der_mei.study()
    errors, scaled = study.tables
    waits = [
        [40.95, 44.47, 45.07, 45.13],
        [35.47, 31.15, 30.61, 30.57],
        [40.34, 44.02, 45.01, 45.13],
        [36.21, 31.68, 30.67, 30.57],
        [25.62, 16.81, 15.07, 14.88],
        [36.55, 32.51, 31.52, 31.42],
    ]
    np.testing.assert_allclose([row[2:] for row in scaled.rows], waits, rtol=0, atol=0.005)
    percent = [
        [10.5, 7.8, 6.4, 4.8, 2.8, 0.7],
        [8.8, 6.2, 5.0, 3.7, 2.2, 0.5],
        [13.1, 10.3, 8.7, 6.8, 4.9, 1.4],
        [15.4, 12.9, 11.3, 9.5, 6.3, 1.7],
    ]
    np.testing.assert_allclose([row[2:8] for row in errors.rows], percent, rtol=0, atol=0.05)
    assert [row[-1] for row in errors.rows] == pytest.approx([0.72, 0.65, 0.81, 0.89], abs=0.005)
    draw(study, tmp_path)
