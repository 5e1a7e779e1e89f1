"""Jobs on a Dask cluster, whose workers need csmanet but none of the caller's files."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import version
from itertools import islice
from typing import Any

import msgspec

from csma_core.errors import CsmanetError, InputError, warn
from csmanet.sweeps.messages import Outcome, SweepJob

CONNECT_SECONDS = 10
# Enough to keep a large cluster busy, without holding every job of a sweep in memory.
_MOST_PENDING = 2048


def connect(address: str) -> Any:
    """A Dask client, to be closed by the caller."""
    try:
        from distributed import Client
        from distributed.comm.addressing import parse_address, parse_host_port
    except ImportError:
        raise CsmanetError(
            'a scheduler needs Dask: install csmanet with its extra "dask", '
            "or run `pip install distributed`"
        ) from None
    try:
        parse_host_port(parse_address(address)[1])
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(
            f'"{address}" is not the address of a Dask scheduler, such as tcp://HOST:8786'
        ) from None
    except OSError:
        raise CsmanetError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`"
        ) from None
    if not client.nthreads():
        warn(f"the scheduler at {address} has no workers yet. The sweep waits for them")
    return client


def on_cluster(jobs: Iterator[SweepJob], client: Any) -> Generator[Outcome]:
    """Outcomes as they come. Dask gives the jobs of a lost worker to the others."""
    from distributed import KilledWorker, as_completed

    task = _task(version("csmanet"))
    pending: dict[Any, tuple[int, int]] = {}
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for job in islice(jobs, count):
            future = client.submit(task, msgspec.json.encode(job), pure=False)
            pending[future] = job.point, job.seed
            finished.add(future)

    submit(_MOST_PENDING)
    for future in finished:
        point, seed = pending.pop(future)
        try:
            outcome = msgspec.json.decode(future.result(), type=Outcome)
        except KilledWorker:
            outcome = Outcome(point, seed, "every Dask worker that tried it died")
        except ImportError as error:
            raise CsmanetError(f"a Dask worker cannot run this sweep: {error}") from None
        except (CancelledError, OSError, RuntimeError):
            raise CsmanetError(
                "the Dask scheduler was lost. Run the sweep again to do what is missing"
            ) from None
        yield outcome
        submit(1)


def _task(wanted: str) -> Callable[[bytes], bytes]:
    # A nested function travels as code, so the scheduler itself needs no csmanet.
    def csmanet_run(job: bytes) -> bytes:
        import importlib.metadata

        from csmanet.sweeps.job import perform

        if (found := importlib.metadata.version("csmanet")) != wanted:
            raise ImportError(f"it has csmanet {found}, and needs {wanted}")
        return perform(job, None)

    return csmanet_run
