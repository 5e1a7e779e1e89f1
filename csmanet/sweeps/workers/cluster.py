"""Jobs on a Dask cluster, whose workers need csmanet but none of the caller's files."""

import hashlib
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

import msgspec

from csma_core.errors import CsmanetError, InputError, warn
from csmanet.sweeps.workers.messages import Outcome, SweepJob

CONNECT_SECONDS = 10
ANSWER_SECONDS = 60
WORKERLESS_SECONDS = 600
_POLL_SECONDS = 1
_JOBS_PER_THREAD, _FEWEST_PENDING = 4, 8
_PACKAGES = ("csmanet", "nodes", "medium", "broker_config", "analysis", "csma_core")
_GO_ON = "Run the sweep again to do what is missing"


class Cluster:
    """A Dask client that waits for no answer for ever, and checks each worker that joins."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads: dict[str, int] | None = None
        self._last_worker_seen = time.monotonic()

    def outcomes(self, jobs: Iterator[SweepJob]) -> Generator[Outcome]:
        """Outcomes as they come. Dask gives the jobs of a lost worker to the others."""
        pending: dict[Any, tuple[str, int]] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        while True:
            room = max(_FEWEST_PENDING, _JOBS_PER_THREAD * sum((self._threads or {}).values()))
            for job in islice(jobs, max(0, room - len(pending))):
                task = pickle.dumps(_Call(perform_remotely, code_digest(), job), protocol=4)
                with self._reporting_loss():
                    future = self._client.submit(pickle.loads, task, pure=False)
                pending[future] = job.point, job.seed
                future.add_done_callback(finished.put)
            if not pending:
                return
            if time.monotonic() > self._last_worker_seen + _POLL_SECONDS:
                self.check_workers()
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if outcome := self._outcome(future, *pending[future]):
                del pending[future]
                yield outcome
            else:
                future.add_done_callback(finished.put)

    def check_workers(self) -> None:
        """Refuse a cluster with other software, and one that stays without workers."""
        before = self._threads
        with self._reporting_loss():
            threads = self._threads = _within(ANSWER_SECONDS, self._client.nthreads)
            if before is None or threads.keys() - before.keys():
                check_versions(_within(ANSWER_SECONDS, self._client.get_versions))
        if threads:
            self._last_worker_seen = time.monotonic()
        elif before != {}:
            warn(
                f"the scheduler at {self._address} has no workers. "
                f"The sweep waits for one, for up to {WORKERLESS_SECONDS / 60:g} minutes"
            )
        elif time.monotonic() > self._last_worker_seen + WORKERLESS_SECONDS:
            raise CsmanetError(f"no worker has joined the scheduler at {self._address}. {_GO_ON}")

    def _outcome(self, future: Any, point: str, seed: int) -> Outcome | None:
        """None if the result went down with its worker, and is being worked out again."""
        from distributed import KilledWorker

        with self._reporting_loss():
            try:
                return msgspec.json.decode(future.result(ANSWER_SECONDS), type=Outcome)
            except KilledWorker:
                return Outcome(point, seed, "every Dask worker that tried it died")
            except TimeoutError:
                return None
            except (ImportError, AttributeError) as error:
                raise CsmanetError(
                    "a Dask worker has no csmanet, or another one than this machine: "
                    f"install the same on all ({error})"
                ) from None

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        try:
            yield
        except CsmanetError:
            raise
        except (CancelledError, Exception) as error:  # Dask has no one class for a lost link.
            raise CsmanetError(
                f"the Dask scheduler was lost, or is silent ({type(error).__name__}). {_GO_ON}"
            ) from None


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """The cluster of the scheduler at this address, once it has been checked."""
    try:
        from distributed import Client
        from distributed.comm.addressing import parse_address, parse_host_port
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise CsmanetError(
            'a scheduler needs Dask: install csmanet with its extra "dask", '
            "or run `pip install distributed`"
        ) from None
    try:
        parse_host_port(parse_address(address)[1])
    except (ValueError, TypeError):
        raise _no_address(address) from None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = _within(
                3 * CONNECT_SECONDS,
                lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False),
            )
    except ValueError:
        raise _no_address(address) from None
    except OSError:
        raise CsmanetError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`"
        ) from None
    except Exception as error:
        raise CsmanetError(
            f"the scheduler at {address} is not understood: it may have another version of Dask "
            f"({type(error).__name__}: {error})"
        ) from None
    try:
        cluster = Cluster(client, address)
        cluster.check_workers()
        yield cluster
    finally:
        with suppress(Exception):
            _within(CONNECT_SECONDS, client.close)


def _no_address(address: str) -> InputError:
    return InputError(
        f'"{address}" is not the address of a Dask scheduler, such as tcp://HOST:8786'
    )


def check_versions(versions: dict[str, Any]) -> None:
    """Dask itself only warns of another Python or Dask, and may then hang."""

    def software(host: dict[str, Any]) -> dict[str, str]:
        packages = host.get("packages", {})
        python = ".".join(str(packages.get("python")).split(".")[:2])
        return {"Python": python, "Dask": str(packages.get("distributed"))}

    hosts = {f"worker at {address}": host for address, host in versions["workers"].items()}
    ours = software(versions["client"])
    for who, host in ({"scheduler": versions["scheduler"]} | hosts).items():
        for name, theirs in software(host).items():
            if theirs != ours[name]:
                raise CsmanetError(
                    f"the Dask {who} has {name} {theirs}, and this machine {ours[name]}: "
                    "install the same on all"
                )


def _within(seconds: float, ask: Callable[[], Any]) -> Any:
    """The answer, or TimeoutError. Most of Dask's calls take no time limit of their own."""
    answer: Future[Any] = Future()

    def work() -> None:
        try:
            answer.set_result(ask())
        except BaseException as error:
            answer.set_exception(error)

    Thread(target=work, daemon=True).start()
    return answer.result(seconds)


class _Call:
    """Unpickling this calls a function that is looked up by its name.

    So no code travels. The scheduler sees only `pickle.loads` and bytes, and needs no csmanet.
    """

    def __init__(self, function: Callable[[str, bytes], bytes], digest: str, job: SweepJob) -> None:
        self._call = function, (digest, msgspec.json.encode(job))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def perform_remotely(digest: str, job: bytes) -> bytes:
    """What a Dask worker does for each job."""
    if digest != code_digest():
        raise ImportError("its source files differ")
    from csmanet.sweeps.workers.job import perform

    return perform(job, None)


@cache
def code_digest() -> str:
    """Of csmanet's source, since two states of it may bear one version number."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
