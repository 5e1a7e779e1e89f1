"""Makes the plain functions of the nodes and the medium callable from compiled code.

They are written once, and stay free of Numba, so that a node process need not import it.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from csma_core import limits, sampling, streams
from csma_core.config import disciplines
from csma_core.protocol import messages, tally
from csma_core.run_folder import records
from csmanet.compiled.cache import cache_folder, enable_cache
from csmanet.compiled.packets import INLINE, OPTIONS
from medium.contention import race, slots, timers
from nodes import arrivals, attempts, estimator, packet_log, queue, sensing

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Let kernels call `function`. Python callers still get the function itself."""
    return cast(Function, register_jitable(**INLINE)(function))


@overload(tally.float_bits, jit_options=INLINE)  # type: ignore[untyped-decorator]
def _compile_float_bits(number: Any) -> Any:
    def reinterpret(number: Any) -> Any:
        return np.float64(number).view(np.int64)

    return reinterpret


_SHARED: tuple[Callable[..., Any], ...] = (
    *(streams.uniform, streams.exponential, streams.binomial, sampling.draw),
    *(sensing.senses, race.race, tally.wait_bin, queue.ready_time, queue.arrival_of),
    *(queue.admit, queue.take_head, queue.send_head, queue.take_turn, queue.visit),
    *(queue.draw_next_arrival, queue.send_as_drawn, queue.count_wait),
    *(queue.first_quota, queue.next_quota, attempts.next_frame, attempts.fail_attempt),
    *(*slots.COMPILED, *timers.COMPILED),
)
_SELDOM_CALLED: tuple[Callable[..., Any], ...] = (
    *(streams.normal, streams.erlang, queue.dynamic_r, estimator.estimate_gamma),
    *(queue.size_of, queue.log_unsent, arrivals.following_arrival),
    *(disciplines.exhaustiveness, disciplines.optimal_gamma),
)
for _function in _SHARED:
    inlined(_function)
for _function in _SELDOM_CALLED:
    register_jitable(**OPTIONS)(_function)


@functools.cache
def _cache_folder(kernels: Path) -> Path:
    """The folder for the kernels that are written in the folder `kernels`."""
    sources = {inspect.getfile(part) for part in (*_SHARED, *_SELDOM_CALLED)}
    sources |= {inspect.getfile(module) for module in (limits, messages, packet_log, records)}
    sources |= {str(file) for file in Path(__file__).parent.glob("*.py")}
    if kernels.is_relative_to(Path(__file__).parents[1]):
        sources |= {str(file) for file in kernels.glob("*.py")}
    return cache_folder(sources)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later runs."""
    compiled = numba.njit(nogil=True, **OPTIONS)(function)
    enable_cache(compiled, _cache_folder(Path(inspect.getfile(function)).parent))
    return cast(Function, compiled)


@functools.cache
def kernel_for(function: Any, policies: str) -> Callable[..., None]:
    """The kernel of `function` for the set of policies that has that key.

    Each has a name of its own. So no two share a symbol, or an index in the cache that two
    processes could fill at once.
    """
    copy = FunctionType(function.__code__, function.__globals__, f"{function.__name__}_{policies}")
    copy.__qualname__ = copy.__name__
    return kernel(copy)
