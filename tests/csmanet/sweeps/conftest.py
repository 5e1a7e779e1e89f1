import msgspec
import pytest

from csmanet.sweeps.workers.job import perform
from csmanet.sweeps.workers.messages import Outcome


@pytest.fixture
def jobs_done(monkeypatch):
    """Does a sweep's jobs in this process, which saves a worker's start-up, and lists them."""
    done = []

    def in_this_process(jobs, workers):
        for job in jobs:
            done.append((job.point, job.seed))
            yield msgspec.json.decode(perform(msgspec.json.encode(job), None), type=Outcome)

    monkeypatch.setattr("csmanet.sweeps.runner.on_local_cores", in_this_process)
    return done


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing would take longer than these small sweeps do."""
    monkeypatch.setattr("analysis.plots.sweep.write_sweep_plots", lambda *_: None)
