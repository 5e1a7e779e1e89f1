"""Statistical claims are tested on the first seeds always, and on all 200 by `make test-long`."""

import pytest

over_many_seeds = pytest.mark.parametrize(
    "seeds", [range(1, 41), pytest.param(range(1, 201), marks=pytest.mark.long)], ids=["40", "200"]
)
