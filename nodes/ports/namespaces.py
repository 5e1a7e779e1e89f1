"""Linux's named network namespaces: working inside one, and making one that is removed again."""

import errno
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

from pyroute2 import IPRoute, netns
from pyroute2.netlink.exceptions import NetlinkError

from csma_core.errors import CsmanetError, InputError

Result = TypeVar("Result")

# The alias of the loopback device in a namespace that we made. It outlives a process that is
# killed, so the next run knows that the namespace is its to remove.
_MARK = "made by csmanet"
_LOOPBACK = 1


def inside(name: str | None, work: Callable[[], Result]) -> Result:
    """Do `work` in a thread that has entered the namespace. What it opens stays in there."""

    def enter_and_work() -> Result:
        if name is not None:
            netns.setns(name, flags=0, fork=False)
        return work()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_work).result()


@contextmanager
def namespace(name: str) -> Iterator[None]:
    """The namespace exists during the block. One that csmanet made goes with its last TUN."""
    if not re.fullmatch(r"\w[\w.-]{0,199}", name, re.ASCII):
        raise InputError(
            f'"{name}" cannot name a network namespace: use letters, digits, "_", "." and "-"'
        )
    try:
        if name not in netns.listnetns():
            with explaining(f'make the network namespace "{name}"'):
                _create(name)
        yield
    finally:
        with suppress(OSError, NetlinkError):
            if inside(name, _is_ours_and_unused):
                netns.remove(name)


@contextmanager
def explaining(attempt: str) -> Iterator[None]:
    """Turn the kernel's refusal of an `attempt` into a message."""
    try:
        yield
    except (OSError, NetlinkError) as error:
        code = error.errno if isinstance(error, OSError) else error.code
        if code in (errno.EPERM, errno.EACCES, errno.EROFS):
            cause = "that needs root"
        elif code in (errno.ENOENT, errno.ENODEV):
            cause = "this system has no /dev/net/tun"
        else:
            raise CsmanetError(f"cannot {attempt}: {error}") from None
        raise CsmanetError(
            f"cannot {attempt}: {cause}. `csmanet node --udp-listen HOST:PORT --udp-deliver "
            "HOST:PORT` carries UDP without either"
        ) from None


def _create(name: str) -> None:
    try:
        netns.create(name)
        inside(name, _mark)
    except BaseException:
        with suppress(OSError):
            netns.remove(name)
        raise


def _mark() -> None:
    with IPRoute() as kernel:
        kernel.link("set", index=_LOOPBACK, state="up", ifalias=_MARK)


def _is_ours_and_unused() -> bool:
    with IPRoute() as kernel:
        links = list(kernel.get_links())
    kinds = {link.get(("linkinfo", "kind")) for link in links}
    return "tun" not in kinds and any(link.get("ifalias") == _MARK for link in links)
