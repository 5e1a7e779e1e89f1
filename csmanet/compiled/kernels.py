"""Makes the plain functions of the nodes and the medium callable from compiled code.

They are written once, and stay free of Numba, so that a node process need not import it.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from csma_core import limits, sampling, step_size, streams
from csma_core.config import disciplines
from csma_core.protocol import messages, tally
from csmanet.compiled import packets
from csmanet.compiled.packets import INLINE, OPTIONS
from medium import race
from nodes import estimator, policies, queue, sensing

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Let kernels call `function`. Python callers still get the function itself."""
    return cast(Function, register_jitable(**INLINE)(function))


@overload(tally.float_bits, jit_options=INLINE)  # type: ignore[untyped-decorator]
def _compile_float_bits(number: Any) -> Any:
    def reinterpret(number: Any) -> Any:
        return np.float64(number).view(np.int64)

    return reinterpret


observe = inlined(policies.AdaptiveBackoff.observe)
retune = inlined(policies.AdaptiveBackoff.retune)
probability = inlined(vars(policies.AdaptiveBackoff)["p"].fget)

_SHARED: tuple[Callable[..., Any], ...] = (
    *(streams.uniform, streams.exponential, streams.binomial, sampling.draw, step_size.step_size),
    *(policies.bounded, sensing.senses, race.race, tally.wait_bin, queue.ready_time),
    *(queue.admit, queue.visit, queue.first_quota, queue.next_quota),
)
_SELDOM_CALLED: tuple[Callable[..., Any], ...] = (
    *(streams.normal, streams.erlang, queue.dynamic_r, estimator.estimate_gamma),
    *(disciplines.exhaustiveness, disciplines.optimal_gamma),
)
for _function in _SHARED:
    inlined(_function)
for _function in _SELDOM_CALLED:
    register_jitable(**OPTIONS)(_function)


def _cache_folder() -> str:
    """Numba checks only a kernel's own file for changes, so the rest go into the folder's name."""
    sources = {inspect.getfile(part) for part in (*_SHARED, *_SELDOM_CALLED)}
    sources |= {inspect.getfile(module) for module in (limits, messages, packets)} | {__file__}
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in sorted(sources)))
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = os.environ.get("NUMBA_CACHE_DIR") or home
    return str(Path(root) / "csmanet" / digest.hexdigest()[:16])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later runs."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before
