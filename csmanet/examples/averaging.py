"""A back-off policy to copy and change. The scenario own-policy runs it"""

from csmanet import PolicySettings


class Averaging:
    """Scale p up while the gaps are longer than 1/ν0, and down while they are shorter.

    Nodes that start together share one θ, so they reach the optimum γ/Σγ with no shortfall. But
    unlike Algorithm 5.1, nothing draws a latecomer's θ toward that of the others.
    """

    def __init__(self, settings: PolicySettings) -> None:
        self.gamma = settings.gamma or 1.0  # csmanet assigns to this if the node's γ changes
        self.backoff_rate = settings.backoff_rate
        self.window = int(settings.options.get("window", 100))
        self.theta = 1.0
        self.gaps: list[float] = []

    @property
    def p(self) -> float:
        return min(1.0, self.gamma * self.theta)

    def observe(self, idle: float) -> None:
        self.gaps.append(self.backoff_rate * idle)
        if len(self.gaps) == self.window:
            self.theta *= (sum(self.gaps) / self.window) ** 0.2
            self.gaps.clear()
