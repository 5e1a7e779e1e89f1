"""What has no answer, or no accurate one, is an error that names the cause."""

import pytest

from analysis.polling import fixed_point, precision
from analysis.polling.solve import solve_polling
from analysis.polling.stability import check_stable
from csma_core.config.models import Model
from csma_core.errors import CsmanetError, InputError
from tests.support.polling_models import ONE_LIMITED, any_model, model, queue

THREE = [queue(0.1)] * 3


@pytest.mark.parametrize("refuse", [check_stable, solve_polling])
@pytest.mark.parametrize(
    ("polling", "message"),
    [
        (model([queue(0.48), queue(0.6, name="b")]), r'1\.08.*queues\[1\] \("b"\), with 0\.6'),
        (model([queue(0.7), queue(0.2), queue(0.1)]), "total load is 1,"),
        (model([queue(0.1), queue(0.5, ONE_LIMITED)]), r"queues\[1\], with load 0\.5.*1\.25 pack"),
        (model(THREE, probabilities=[0.5, 0, 0.5]), r"reducible.*never visits queues\[1\]"),
        (model(THREE, matrix=[[0, 1, 0], [1, 0, 0], [0, 0, 1]]), r"reducible.*to queues\[2\]"),
        (
            model(THREE, matrix=[[0, 1, 0], [0, 0, 1], [0, 1, 0]]),
            r"from queues\[1\] to queues\[0\]",
        ),
        (model([queue(0.1, switchover=None)] * 2), "switch-over.*no time"),
    ],
)
def test_no_steady_state(refuse, polling, message):
    with pytest.raises(InputError, match=message):
        refuse(polling)


def test_switchovers_of_moves_never_made_do_not_count():
    table = {
        "queues": [queue(0.1, switchover=None)] * 3,
        "routing": {"matrix": [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]},
        "switchover_matrix": [[1, 0, 0], [0, 1, 1], [0, 1, 1]],
    }
    with pytest.raises(InputError, match="no time"):
        check_stable(Model.model_validate(table))


@pytest.mark.parametrize("routing", [{}, {"probabilities": [0.5, 0.5]}, {"table": [0, 0, 1, 1]}])
@pytest.mark.parametrize(
    ("discipline", "most"),
    [(ONE_LIMITED, 1), ({"kind": "k-limited", "k": 3}, 3), ({"kind": "bernoulli", "p": 0.75}, 4)],
)
def test_limited_queues_are_stable_up_to_their_capacity(routing, discipline, most):
    # A cycle lasts 1/(0.9 − λ), and λ times that must stay below the most that a visit sends.
    critical = 0.9 * most / (1 + most)
    check_stable(model([queue(0.999 * critical, discipline), queue(0.1)], **routing))
    with pytest.raises(InputError, match=r"queues\[0\].*unstable"):
        check_stable(model([queue(1.001 * critical, discipline), queue(0.1)], **routing))


def test_a_solver_that_has_not_converged_gives_no_number(monkeypatch):
    monkeypatch.setattr(fixed_point, "_LONGEST_BASIS", 1)
    with pytest.raises(CsmanetError, match=r"did not converge.*residual"):
        solve_polling(any_model(0, 10, "sparse", 0.999))


def test_an_answer_that_breaks_the_law_is_not_given(monkeypatch):
    monkeypatch.setattr(fixed_point, "_RESIDUAL", 1e6)
    with pytest.raises(CsmanetError, match="conservation law"):
        solve_polling(any_model(0, 4, "dense", 0.9))


@pytest.mark.parametrize(
    "polling",
    [
        model([queue(0.3), queue(0.3, {"kind": "binomial-gated", "r": 1e-15})]),
        model([queue(0.3), queue(0.3, {"kind": "binomial-gated", "r": 1e-30})]),
        model([queue(0.3)] * 2, probabilities=[1, 1e-300]),
        model([queue(0.3)] * 2, matrix=[[1, 1e-13], [1e-13, 1]]),
    ],
)
def test_what_rounding_would_spoil_is_refused(polling):
    with pytest.raises(CsmanetError, match=r"did not converge|so rarely"):
        solve_polling(polling)


def test_sizes_beyond_memory_are_refused_at_once(monkeypatch):
    with pytest.raises(InputError, match="GB of memory"):
        solve_polling(model(THREE, table=[0, 1] * 50_000 + [2]))
    with pytest.raises(InputError, match="up to 200 queues"):
        solve_polling(model([queue(0.001)] * 201), covariances=True)
    monkeypatch.setattr(precision, "WORKING_BYTES", 10_000)
    with pytest.raises(InputError, match="Markovian routing of 10 queues"):
        solve_polling(any_model(0, 10, "dense", 0.5))
