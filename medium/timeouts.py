"""When the medium's server resends, gives up on a peer, or gives up on the run. Free of I/O."""

from csma_core.protocol.messages import NODE_GRACE

# All in seconds.
_RESEND = 0.3
_PROCESS_START = 60.0
# Someone who has pressed Ctrl-C should not have to wait out a frozen node.
_TIMEOUT_WHEN_STOPPING = 2.0


class Timeouts:
    """Real time, counted tick by tick, so that none passes while the medium itself stands still.

    Peers are not to blame while the link is down, and get their full `timeout` once it is back.
    A link that keeps breaking would renew that for ever. So there is also one `deadline`, which
    only progress renews: a new step, a further part of a message, or a peer that is `Busy`.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.start = timeout + _PROCESS_START
        self.breaks_before = 0
        self._grace = NODE_GRACE
        self._now = self._step_began = self._last_progress = self._last_down = self._last_up = 0.0
        self._progressed: dict[str, float] = {}
        self._resent: dict[str, float] = {}
        self._heard: dict[str, float] = {}

    @property
    def longest_outage(self) -> float:
        """How long the broker may be away at a stretch."""
        return self.timeout + self._grace

    @property
    def deadline(self) -> float:
        """How long a step may get no further: enough for the longest outage, then a time-out."""
        return self.longest_outage + self.timeout + _RESEND

    @property
    def broker_is_gone(self) -> bool:
        """Whether the link has been down for `longest_outage`."""
        return self._now - self._last_up >= self.longest_outage

    @property
    def is_stalled(self) -> bool:
        """Whether the `deadline` has passed."""
        return self._now - self._last_progress >= self.deadline

    @property
    def start_is_overdue(self) -> bool:
        """Whether every process that the launcher started should have said hello by now."""
        return self._now >= self.start

    def tick(self, elapsed: float, link_is_up: bool, step_is_open: bool) -> None:
        """Let time pass. Waiting for a guest, or for the wall clock, is no stall."""
        self._now += elapsed
        if link_is_up:
            self._last_up = self._now
        else:
            self._last_down = self._now
        if not step_is_open:
            self._last_progress = self._now

    def hurry(self) -> None:
        """The run is to stop: wait less from now on."""
        self.timeout, self._grace = min(self.timeout, _TIMEOUT_WHEN_STOPPING), 0.0

    def step_began(self, breaks: int) -> None:
        """A step has been sent, on a link that has had so many `breaks`."""
        self._step_began = self._last_progress = self._now
        self.breaks_before = breaks

    def progressed(self, peer: str) -> None:
        """A peer has got further with its step."""
        self._progressed[peer] = self._last_progress = self._now

    def heard(self, peer: str) -> None:
        """A peer has shown that it lives."""
        self._heard[peer] = self._now

    def is_overdue(self, peer: str) -> bool:
        """Whether a peer that owes an answer has had its time."""
        return self._now - max(self._waiting_since(peer), self._last_down) >= self.timeout

    def take_resend(self, peer: str) -> bool:
        """Whether to send a peer its step again now."""
        if self._now - max(self._waiting_since(peer), self._resent.get(peer, 0.0)) < _RESEND:
            return False
        self._resent[peer] = self._now
        return True

    def take_unheard(self) -> list[str]:
        """Forget, and give, the peers that have not been `heard` for the time-out."""
        since = self._now - self.timeout
        gone = [peer for peer, at in self._heard.items() if max(at, self._last_down) <= since]
        for peer in gone:
            for times in (self._heard, self._progressed, self._resent):
                times.pop(peer, None)
        return gone

    def _waiting_since(self, peer: str) -> float:
        return max(self._step_began, self._progressed.get(peer, 0.0))
