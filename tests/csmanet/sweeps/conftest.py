import pytest


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing would take longer than these small sweeps do."""
    monkeypatch.setattr("analysis.plots.sweep.write_sweep_plots", lambda *_: None)
