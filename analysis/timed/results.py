"""The dict that a solver fills in: plain numbers and lists, or None with a reason."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from analysis.timed.grid import TooLarge
from analysis.timed.transform_points import Array
from csma_core.config.laws import Moments
from csma_core.config.models import Model
from csma_core.errors import CsmanetError, InputError

NO_ARRIVALS = "no queue has arrivals, so there is no mean over jobs"
_LEAST_VARIANCE = 1e-9


class Figures:
    """The figures so far, with reasons for those that are None and notes on the rest."""

    def __init__(self, model: Model) -> None:
        self._values: dict[str, Any] = {"kind": model.kind}
        self._reasons: dict[str, str] = {}
        self._notes = _fit_notes(model)

    def add(self, **values: Any) -> None:
        self._values |= {key: _plain(key, value) for key, value in values.items()}

    def explain(self, reason: str, *keys: str) -> None:
        """Say why these keys, or some of their entries, are None."""
        for key in keys:
            self._values.setdefault(key, None)
            self._reasons[key] = reason

    def add_correlations(self, key: str, covariances: Array) -> None:
        """The last two axes of `covariances` are queues."""
        variance = np.diagonal(covariances, axis1=-2, axis2=-1)
        varies = variance > _LEAST_VARIANCE
        sd = np.sqrt(np.where(varies, variance, 1))
        correlation = np.clip(covariances / (sd[..., None] * sd[..., None, :]), -1, 1)
        defined = varies[..., None] & varies[..., None, :]
        self.add(**{key: np.where(defined, correlation.astype(object), np.array(None))})
        if not varies.all():
            self.explain("a queue that is always empty, or nearly, has no correlation", key)

    @contextmanager
    def unless_too_large(self, *keys: str, insist: bool) -> Iterator[None]:
        try:
            yield
        except TooLarge as error:
            if insist:
                raise InputError(f"the joint distribution needs {error}") from None
            self.explain(f"it needs {error}", *(key for key in keys if key not in self._values))

    def as_dict(self) -> dict[str, Any]:
        return self._values | {"reasons": self._reasons, "notes": self._notes}


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(key, each) for name, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(key, each) for each in value]
    if value is None:
        return None
    if not np.isfinite(value).all():
        raise CsmanetError(f"{key} is beyond the range of floating point. Rescale the unit of time")
    return np.asarray(value).tolist()


def _fit_notes(model: Model) -> list[str]:
    notes = []
    for key in "service", "visit", "switchover":
        fitted = [
            model.label(index)
            for index, queue in enumerate(model.queues)
            if isinstance(law := getattr(queue, key), Moments) and law.branches
        ]
        if not fitted:
            continue
        where = ", ".join(fitted[:5]) + f" and {len(fitted) - 5} more" * (len(fitted) > 5)
        effect = "The results depend on more than the two moments, and are those of the fit"
        if key == "switchover":
            effect = "Means hold for any law with these moments; the rest is that of the fit"
        notes.append(f'The two-moment fit stood in for the "{key}" of {where}. {effect}.')
    return notes
