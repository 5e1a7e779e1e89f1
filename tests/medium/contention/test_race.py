import numpy as np
from scipy import stats

from csma_core.streams import Stream
from medium.contention.race import race


def test_the_race_is_that_of_separate_timers_that_start_at_their_own_times():
    p, ready, size = np.array([0.2, 0.9, 0.5]), np.array([0.0, 11.0, 10.4]), 30_000
    timers = np.maximum(ready, 10) + np.random.default_rng(1).exponential(1 / (2 * p), (size, 3))
    stream = Stream(1)
    idle, winner = np.transpose([race(p, ready, 10.0, 2.0, stream, [0.0] * 3) for _ in range(size)])
    assert stats.ks_2samp(idle, timers.min(1) - 10).pvalue > 1e-3
    wins = [np.bincount(winner.astype(int)), np.bincount(timers.argmin(1))]
    assert stats.chi2_contingency(wins).pvalue > 1e-3
