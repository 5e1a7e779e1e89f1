"""Statistical claims take many runs, so they are left to `make test-long`."""

import pytest

over_many_seeds = pytest.mark.parametrize(
    "seeds", [pytest.param(range(1, 201), marks=pytest.mark.long)], ids=["200"]
)
