"""What theory says of each phase. A solver may take seconds, so it works beside the server."""

import threading

from analysis.scenario.prediction import Prediction, predict
from csma_core.errors import CsmanetError
from csmanet.viewer.follower import Follower, SeenPhase


class Predictions:
    """Those of the follower's phases, the latest first. `version` rises with each that is found."""

    def __init__(self, follower: Follower) -> None:
        self.version = 0
        self._follower = follower
        self._found: dict[SeenPhase, Prediction | None] = {}
        self._solver = threading.Thread()

    def of(self, phase: SeenPhase) -> Prediction | None:
        """None until it has been worked out, or if that failed."""
        return self._found.get(phase)

    @property
    def are_complete(self) -> bool:
        return all(phase in self._found for phase in self._follower.phases)

    def refresh(self) -> None:
        """Start on the phases that are new, and forget those that the follower has."""
        if self._solver.is_alive() or self.are_complete or self._follower.is_behind:
            return
        phases = list(self._follower.phases)
        self._found = {phase: self._found[phase] for phase in phases if phase in self._found}
        new = [phase for phase in reversed(phases) if phase not in self._found]
        self._solver = threading.Thread(target=self._solve, args=[new], daemon=True)
        self._solver.start()

    def _solve(self, phases: list[SeenPhase]) -> None:
        for phase in phases:
            prediction = None
            try:
                if phase.nodes:
                    prediction = predict(self._follower.scenario, phase.nodes)
            except CsmanetError:
                pass
            finally:
                self._found[phase] = prediction
                self.version += 1
