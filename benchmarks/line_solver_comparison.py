"""Exact mean waits: csmanet beside the LINE solver, which `make bench` installs."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import scipy.linalg

from analysis.polling.solve import solve_polling
from csma_core.config.models import Model

LINE_QUEUES = 60
GIGABYTE = 10**9


def _model(size: int, load: float, routing: str) -> dict[str, Any]:
    """Uneven queues with exponential times. Only LINE's case is gated throughout."""
    rng = np.random.default_rng(size)
    loads, means = load * rng.dirichlet(np.full(size, 5)), rng.uniform(0.5, 2, size)
    kinds = "binomial-gated", "binomial-exhaustive", "fractional-exhaustive"
    queues = [
        {
            "arrival_rate": loads[i] / means[i],
            "service": {"kind": "exponential", "mean": means[i]},
            "switchover": {"kind": "exponential", "mean": rng.uniform(0.05, 0.5)},
            "discipline": "gated"
            if routing == "cyclic"
            else {"kind": kinds[i % 3], "r": rng.uniform(0.3, 1)},
        }
        for i in range(size)
    ]
    rows = rng.dirichlet(np.full(size, 2), size if routing == "matrix" else None).tolist()
    return {"queues": queues, "routing": routing if routing == "cyclic" else {routing: rows}}


def _ours(table: dict[str, Any]) -> tuple[float, list[float]]:
    """The time covers checking the input and every result, not only the waits."""
    start = time.perf_counter()
    waits = solve_polling(Model.model_validate(table), wait_sd=None)["mean_wait"]
    return time.perf_counter() - start, waits


def _line(table: dict[str, Any]) -> tuple[float, Any]:
    from line_solver.api.polling import polling_qsys_gated

    def poisson(rates: list[float]) -> list[Any]:
        return [(np.array([[-rate]]), np.array([[rate]])) for rate in rates]

    queues = table["queues"]
    arrivals = poisson([queue["arrival_rate"] for queue in queues])
    services = poisson([1 / queue["service"]["mean"] for queue in queues])
    switchovers = poisson([1 / queue["switchover"]["mean"] for queue in queues])
    start = time.perf_counter()
    waits = polling_qsys_gated(arrivals, services, switchovers)
    return time.perf_counter() - start, waits


def _line_with_lu(table: dict[str, Any]) -> tuple[float, Any]:
    """Most of LINE's time goes to a least-squares solve of a square system, which LU does too."""
    lu = SimpleNamespace(lstsq=lambda matrix, known: (scipy.linalg.solve(matrix, known),))
    with mock.patch("line_solver.api.polling.polling.linalg", lu):
        return _line(table)


def _time_and_peak(size: int, routing: str) -> tuple[float, float]:
    seconds, _ = _ours(_model(size, 0.95, routing))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / GIGABYTE


def measure() -> list[tuple[str, float, str, float]]:
    # A child of the fork server does not inherit this process's own peak memory.
    fresh = multiprocessing.get_context("forkserver")
    large = {}
    for what, size, routing in [
        ("50 queues, dense matrix", 50, "matrix"),
        ("1,000 queues, random routing", 1000, "probabilities"),
    ]:
        with ProcessPoolExecutor(1, fresh) as fresh_process:
            large[what] = fresh_process.submit(_time_and_peak, size, routing).result()

    table = _model(LINE_QUEUES, 0.9, "cyclic")
    our_seconds, our_waits = sorted(_ours(table) for _ in range(5))[2]
    line_seconds, line_waits = _line(table)
    cyclic = f"{LINE_QUEUES} cyclic queues"
    lu_seconds, lu_waits = _line_with_lu(table)
    print(
        f"{cyclic}: LINE {line_seconds:.1f} s, LINE with LU {lu_seconds:.2f} s, "
        f"csmanet {our_seconds:.4f} s"
    )
    difference = float(np.abs(our_waits / np.array([line_waits, lu_waits]) - 1).max())
    rows = [
        (f"{cyclic}: LINE's time over ours", line_seconds / our_seconds, ">=", 100.0),
        (f"{cyclic}: the same, with an LU solve in LINE", lu_seconds / our_seconds, ">=", 30.0),
        (f"{cyclic}: relative difference from LINE's waits", difference, "<=", 1e-8),
    ]
    for what, (seconds, peak) in large.items():
        print(f"{what}: csmanet {seconds:.3f} s")
        rows.append((f"{what}: our time over LINE's for {cyclic}", seconds / line_seconds, "<=", 1))
        rows.append((f"{what}: peak memory in GB", peak, "<=", 1))
    return rows
