import pickletools
import socket
import subprocess
import sys
import threading

import pytest
from distributed import Client, LocalCluster, Worker
from distributed.versions import get_versions

from csma_core.errors import CsmanetError, InputError
from csmanet.sweeps.runner import sweep
from csmanet.sweeps.workers import cluster as dask_side
from tests.csmanet.sweeps.policies import STEADY, policy_sweep

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address, and two worker processes that each have a folder of their own."""
    workers = []
    with LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        try:
            for _ in range(2):
                own = tmp_path_factory.mktemp("worker")
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                workers.append(
                    subprocess.Popen([*command, "--local-directory", own], cwd=own, **quiet)
                )
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, tmp_path):
    address, workers = cluster
    source = policy_sweep(tmp_path, STEADY, [0.25, 0.5], seeds=8, rounds=1000)
    source["scenario"]["nodes"].append({"name": "b", "gamma": 1, "algorithm": {"kind": "adaptive"}})
    local = sweep(source, tmp_path / "local", workers=1)

    def interfere(done, _):
        if done == 0:
            (tmp_path / "policy.py").unlink()  # So the workers cannot be reading it from here.
        if done == 3:
            workers[0].kill()

    remote = sweep(source, tmp_path / "remote", scheduler=address, progress=interfere)
    assert workers[0].wait() == -9
    assert remote["error"].null_count == len(remote) == 32
    assert remote.equals(local)


SMALL = {"scenario": {"rounds": 50, "nodes": [{"name": "a", "gamma": 0.1}]}, "seeds": 3}
SMALL["engine"] = "local"


@pytest.fixture
def threads(monkeypatch):
    """A cluster within this process, with one worker."""
    monkeypatch.setattr(dask_side, "_POLL_SECONDS", 0.02)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        worker_class=Worker,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as scheduler:
        yield scheduler


def test_functions_travel_by_name_alone(threads, tmp_path, monkeypatch):
    sent, submit = [], Client.submit
    monkeypatch.setattr(
        Client, "submit", lambda self, *task, **o: sent.append(task) or submit(self, *task, **o)
    )
    table = sweep(SMALL, tmp_path, scheduler=threads.scheduler_address)
    assert table["status"].to_pylist() == ["complete"] * 3
    for function, task in sent:
        assert function.__module__ == "_pickle"
        operations = [operation.name for operation, _, _ in pickletools.genops(task)]
        assert (operations.count("STACK_GLOBAL"), operations.count("REDUCE")) == (1, 1)


@pytest.mark.parametrize(
    ("package", "version", "message"),
    [("python", "3.99.1.final.0", "Python 3.99"), ("distributed", "2020.1.0", "Dask 2020.1.0")],
)
def test_other_software_is_refused_before_anything_is_written(
    threads, tmp_path, monkeypatch, package, version, message
):
    theirs = get_versions()
    theirs["packages"][package] = version
    (worker,) = threads.workers.values()
    monkeypatch.setitem(worker.handlers, "versions", lambda packages=None: theirs)
    with pytest.raises(CsmanetError, match=f"the Dask worker at tcp://.* has {message}, and this"):
        sweep(SMALL, tmp_path / "out", scheduler=threads.scheduler_address)
    assert not (tmp_path / "out").exists()


def test_another_csmanet_is_refused(threads, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_side, "code_digest", lambda: threading.current_thread().name)
    with pytest.raises(CsmanetError, match="has no csmanet, or another one"):
        sweep(SMALL, tmp_path, scheduler=threads.scheduler_address)


def test_a_cluster_that_stays_without_workers_is_given_up(threads, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_side, "WORKERLESS_SECONDS", 0.1)
    threads.sync(threads.workers[0].close)
    with pytest.warns(match="has no workers"), pytest.raises(CsmanetError, match="no worker has"):
        sweep(SMALL, tmp_path, scheduler=threads.scheduler_address)


@pytest.mark.long
def test_a_scheduler_that_goes_away_leaves_what_is_done(threads, tmp_path):
    def interfere(done, _):
        if done == 1:
            threads.close()

    with pytest.raises(CsmanetError, match="scheduler was lost"):
        sweep(SMALL, tmp_path, scheduler=threads.scheduler_address, progress=interfere)
    assert (tmp_path / "runs.jsonl").read_text().count("\n") == 1


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_side, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(CsmanetError, match=f"no Dask scheduler answers at {address}"):
            sweep("trade-off", tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["nonsense://", ""])
def test_what_is_no_address(tmp_path, address):
    with pytest.raises(InputError, match="is not the address of a Dask scheduler"):
        sweep("trade-off", tmp_path, scheduler=address)


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(CsmanetError, match='extra "dask"'):
        sweep("trade-off", tmp_path, scheduler="nonsense://")


def test_workers_and_a_scheduler_exclude_each_other(tmp_path):
    with pytest.raises(InputError, match="not both"):
        sweep("trade-off", tmp_path, workers=2, scheduler="nonsense://")
