import math

import numpy as np
import pytest

from analysis.measure.settling import settling, settling_rounds
from analysis.plots.sweep import sweep_figures
from csmanet.sweeps.runner import sweep
from tests.support.report_cases import analysed, fixed, silent
from tests.support.runs import example


def theta_limit(M, total):
    return -M / 2 + math.sqrt(M**2 / 4 + M / total)


def test_settling_is_the_last_entry_into_the_band():
    ages = np.array([0, 100, 200, 300, 400])
    errors = [[0.5, 0.0, 0.08, 0.02, 0.0], [0.01] * 5, [0, 0, 0, 0, 0.06], [np.nan, 0, 0, 0, 0]]
    found = settling_rounds(ages, 0.25 * (1 + np.array(errors).T), np.full(4, 0.25))
    np.testing.assert_allclose(found, [250, 0, np.nan, np.nan])


def test_without_theory_there_is_noise_but_no_settling(tmp_path):
    (phase,) = settling(*analysed(silent(), tmp_path / "silent"))
    time, time_theory, sd, sd_theory = phase["a"]
    assert (time, time_theory, sd_theory) == (None, None, None)
    assert sd > 0
    (phase,) = settling(*analysed(fixed(), tmp_path / "fixed"))
    assert phase["a"] == (0, 0, 0, 0)


@pytest.fixture(scope="module")
def trade_off(tmp_path_factory):
    source = example("trade-off", grid={"algorithm.step": [1 / 1000, 1 / 4000]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("analysis.plots.sweep.write_sweep_plots", lambda *_: None)
        return sweep(source, tmp_path_factory.mktemp("sweep"), workers=1)


def test_the_bundled_trade_off_follows_the_closed_forms(trade_off):
    rows = trade_off.to_pandas().query("phase == 2 and name == 'c'")
    before, after = theta_limit(35, 0.15), theta_limit(35, 0.225)
    total = 0.225 * after
    for step, seeds in rows.groupby("algorithm.step"):
        # The joiner's θ lags the others' by d·(1 − ε)^n, and its chance by 2/3 of that over θ̂.
        rounds = math.log(2 / 3 * (before - 0.075) / (0.05 * after)) / step
        sd = 0.075 * math.sqrt(step * (35 / total) ** 2 / (2 * (1 + 35 * 0.225 / total**2)))
        assert seeds.settling_rounds_theory.to_numpy() == pytest.approx(rounds, rel=0.01)
        assert seeds.p_sd_theory.to_numpy() == pytest.approx(sd, rel=0.01)
        assert seeds.settling_rounds.mean(skipna=False) == pytest.approx(rounds, rel=0.05)
        assert seeds.p_sd.mean(skipna=False) == pytest.approx(sd, rel=0.05)


def test_the_trade_off_plot_shows_the_joiner(trade_off):
    figures = sweep_figures(trade_off, [["algorithm.step"]])
    assert set(figures) == {
        *("p_mean", "share", "settling_rounds", "p_sd", "trade-off"),
        *("network.utilisation", "network.throughput", "network.fairness", "goodput"),
    }
    rows = trade_off.to_pandas().query("name == 'c'").groupby("algorithm.step", sort=False)
    measured = figures["trade-off"].axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(measured, rows[["settling_rounds", "p_sd"]].mean())
