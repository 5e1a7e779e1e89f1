import json
from pathlib import Path

import numpy as np
import pytest

from analysis.polling.solve import solve_polling
from csma_core.config.models import Model

FOLDER = Path(__file__).parents[2] / "data/reference"
CASES = [
    case
    for name in ("markovian", "cyclic-and-conservation")
    for case in json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))["cases"]
]
SIMULATED = [case for case in CASES if "simulated waits" in case["name"]]
EXACT = [case for case in CASES if case not in SIMULATED]


@pytest.mark.parametrize("case", EXACT, ids=lambda case: case["name"])
def test_reference_values(case):
    result = solve_polling(Model.model_validate(case["model"]))
    for key, expected in case["expect"].items():
        np.testing.assert_allclose(result[key], expected, rtol=case["rtol"], err_msg=key)


@pytest.mark.parametrize("case", SIMULATED, ids=lambda case: case["name"])
def test_simulated_waits_obey_the_law_and_are_not_claimed_as_exact(case):
    result = solve_polling(Model.model_validate(case["model"]))
    total = np.dot(result["conservation_weights"], case["expect"]["mean_wait"])
    assert total == pytest.approx(result["conservation_rhs"], rel=case["rtol"])
    assert result["mean_wait"] is None
    assert "not a branching discipline" in result["reasons"]["mean_wait"]
