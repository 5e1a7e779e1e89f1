import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.measure.fairness import short_term_fairness


def test_taking_turns_is_fair_and_long_bursts_are_not():
    assert short_term_fairness(np.tile(np.arange(4), 50), 4, 8) == 1
    assert short_term_fairness(np.repeat(np.arange(4), 5000), 4, 4) == pytest.approx(0.25, abs=1e-3)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=40), st.data())
def test_it_is_the_mean_of_jains_index_over_every_window(winners, data):
    length = data.draw(st.integers(1, len(winners)))
    windows = [winners[at : at + length] for at in range(len(winners) - length + 1)]
    indices = [length**2 / (5 * sum(w.count(node) ** 2 for node in range(5))) for w in windows]
    assert short_term_fairness(np.array(winners), 5, length) == pytest.approx(np.mean(indices))
