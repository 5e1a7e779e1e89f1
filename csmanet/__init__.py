"""A distributed emulator for CSMA wireless networks, with exact polling theory beside it.

The names in `__all__` are the whole public API. They load at first use, so that the command line
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from csmanet.shadowing import check_not_shadowed

check_not_shadowed()

if TYPE_CHECKING:
    from csma_core.errors import CsmanetError, CsmanetWarning, InputError
    from csmanet.loading import load
    from csmanet.result import Result
    from csmanet.running import run
    from csmanet.sweeps.runner import sweep
    from csmanet.theory import optimise, optimize, simulate, solve
    from nodes.attempts import COLLIDED, DROPPED, SENT
    from nodes.policy_wrapper import PolicySettings

__all__ = [
    "COLLIDED",
    "DROPPED",
    "SENT",
    "CsmanetError",
    "CsmanetWarning",
    "InputError",
    "PolicySettings",
    "Result",
    "load",
    "optimise",
    "optimize",
    "run",
    "simulate",
    "solve",
    "sweep",
]

_HOMES = {
    **dict.fromkeys(("CsmanetError", "CsmanetWarning", "InputError"), "csma_core.errors"),
    **dict.fromkeys(("optimise", "optimize", "simulate", "solve"), "csmanet.theory"),
    "PolicySettings": "nodes.policy_wrapper",
    **dict.fromkeys(("SENT", "COLLIDED", "DROPPED"), "nodes.attempts"),
    "Result": "csmanet.result",
    "load": "csmanet.loading",
    "run": "csmanet.running",
    "sweep": "csmanet.sweeps.runner",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'csmanet' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
