"""Cyclic polling as the load tends to 1 (van der Mei, sections 5 to 7)."""

from dataclasses import replace

from analysis.polling.precision import Array
from analysis.polling.system import System
from csma_core.config.disciplines import EXHAUSTIVE, GATED
from csma_core.config.schema import ROUNDING


def has_two_sources(system: System) -> bool:
    """The theorem needs load at two queues or more."""
    return bool(system.load.max() < system.total_load * (1 - ROUNDING))


def saturated(system: System) -> System:
    """The system with all arrival rates scaled to a total load of 1."""
    return replace(system, arrival=system.arrival / system.total_load)


def residual_service(system: System) -> float:
    """A = β₂/(2β₁), the mean residual service time."""
    return float(system.arrival @ system.b2) / (2 * system.total_load)


def wait_shares(system: System) -> Array:
    """u = (1 − ρ_i)(2/f − 1), to which the limits are proportional [31]."""
    return 2 / system.served - (1 - system.load)


def _scaled_waits(system: System) -> Array:
    u = wait_shares(system)
    return u * (residual_service(system) / float(system.load @ u) + float(system.route.s.sum()) / 2)


def heavy_traffic_limit(system: System) -> Array:
    """lim (1 − ρ) E[W_i]: Theorem 1, with the factor 1 − ρ_j that [7] and [34] lack."""
    return _scaled_waits(saturated(system))


def approximate_waits(system: System) -> Array:
    """[37]."""
    return _scaled_waits(system) / (1 - system.total_load)


def r_for_exhaustiveness(rule: int, wanted: float, load: float) -> float | None:
    """The inverse of `disciplines.exhaustiveness`. Gated service cannot pass 1 − load."""
    if rule == GATED:
        return min(wanted / (1 - load), 1.0) if wanted <= 1 - load + ROUNDING else None
    return wanted if rule == EXHAUSTIVE else wanted / (1 - load * (1 - wanted))
