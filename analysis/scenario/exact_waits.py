"""What theory says of the waits in one phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.scenario.polling_model import model_at, settled_p
from csma_core.config.scenario import MediumSettings
from csma_core.config.settings import NodeSettings
from csma_core.errors import CsmanetError


@dataclass(frozen=True)
class Exact:
    """`wait` and the law Σ weights·wait = total cover the nodes with traffic; `p` covers all.

    A wait is NaN where it has no exact value, and `reason` then says why. `sd` is the
    standard deviation of each wait, likewise.
    """

    wait: Floats
    reason: str = ""
    p: Floats | None = None
    weights: Floats | None = None
    total: float | None = None
    sd: Floats | None = None


def no_theory(nodes: Sequence[NodeSettings], reason: str) -> Exact:
    """No exact wait for any node, because of `reason`."""
    return Exact(np.full(sum(node.has_traffic for node in nodes), np.nan), reason)


def exact_waits(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Exact:
    """The waits of the polling system that the network becomes once p has settled."""
    # This brings in SciPy's linear algebra, for which a run without traffic need not wait.
    from analysis.polling.solve import solve_polling

    try:
        p = settled_p(nodes, medium)
        solved = solve_polling(model_at(nodes, p, medium), wait_sd=None)
    except CsmanetError as error:
        return no_theory(nodes, str(error))
    weights, waits = solved["conservation_weights"], solved["mean_wait"]
    return Exact(
        wait=np.array(waits or [None] * len(solved["load"]), float),
        reason=solved["reasons"].get("mean_wait", "").rstrip("."),
        p=np.array(p),
        weights=None if weights is None else np.array(weights, float),
        total=solved["conservation_rhs"],
        sd=np.array(solved["wait_sd"] or [None] * len(solved["load"]), float),
    )
