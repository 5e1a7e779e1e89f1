import itertools

import numpy as np
import pytest

from analysis.timed.optimise import optimise_timed
from analysis.timed.solve import solve_timed
from csma_core.errors import CsmanetWarning, InputError
from tests.support.timed_models import autonomous, empirical, exp, infinite, queue


def overall(system):
    try:
        return solve_timed(system, joint=False, percentiles=())["mean_sojourn_overall"]
    except InputError:
        return np.inf


@pytest.mark.parametrize(
    ("kind", "visit", "service"),
    [(infinite, exp, exp(0.7)), (infinite, float, empirical(0.3, 1.1, 4)), (autonomous, exp, 0.7)],
    ids=["smooth", "with jumps", "autonomous"],
)
@pytest.mark.long
def test_no_mean_visit_on_a_grid_is_better(kind, visit, service):
    def system(first, second):
        return kind(
            queue(0.3, exp(0.5), visit(first), 0.2), queue(0.1, service, visit(second), 0.3)
        )

    got, means = optimise_timed(system(2, 1.5)), np.geomspace(0.2, 8, 15)
    assert got["baseline"]["objective"] == pytest.approx(overall(system(2, 1.5)))
    alone, together = got["one_at_a_time"], got["numerical"]
    assert alone["objective"][1] == pytest.approx(overall(system(2, alone["mean_visit"][1])))
    assert alone["objective"][1] <= min(overall(system(2, mean)) for mean in means)
    assert together["objective"] == pytest.approx(overall(system(*together["mean_visit"])))
    grid = itertools.product(means, means)
    assert together["objective"] <= min(overall(system(*pair)) for pair in grid)


def test_the_best_fixed_visit_can_be_exactly_the_fixed_service():
    got = optimise_timed(infinite(queue(1, exp(1), 2, 0.1), queue(0.05, 1.3, 3, 0.1)))
    assert got["one_at_a_time"]["mean_visit"][1] == got["numerical"]["mean_visit"][1] == 1.3


def test_a_narrow_stable_range():
    heavy = queue(0.333, exp(1), exp(1), 0.5)
    got = optimise_timed(autonomous(heavy, heavy))
    first, second = got["numerical"]["mean_visit"]
    assert 1 < got["one_at_a_time"]["mean_visit"][0] < 1.002
    assert first == pytest.approx(second, rel=1e-4)
    assert got["numerical"]["objective"] < got["baseline"]["objective"] / 100


@pytest.mark.parametrize(
    "system",
    [
        infinite(queue(1, exp(1), exp(1), 1)),
        autonomous(queue(0.5, exp(1), exp(1))),
        autonomous(*[queue(0.1, exp(1), exp(1))] * 2),
        infinite(queue(1, exp(1), exp(1), 1), queue(0, 1, 1)),
        infinite(queue(0, 1, 1)),
    ],
    ids=["longer", "flat", "shorter", "an idle queue", "no arrivals"],
)
def test_no_best_means(system):
    got = optimise_timed(system)
    assert got["numerical"] is None
    assert got["reasons"]["numerical"]


@pytest.mark.parametrize("seed", range(4))
def test_the_index_rules_against_every_order(seed, monkeypatch):
    monkeypatch.setattr("analysis.timed.optimise._add_visit_times", lambda *_: None)
    rng = np.random.default_rng(seed)
    rate, service, visit, switchover, out, back = rng.uniform(0.1, 2, (6, 5))
    start = rng.permutation([0, 1, 2, 5, 9])
    queues = [
        queue(rate[i], exp(service[i]), exp(visit[i]), switchover[i], start=int(start[i]))
        | {"outbound_mean": out[i], "return_mean": back[i]}
        for i in range(5)
    ]
    got = optimise_timed(infinite(*queues))

    def served(order, before, after):
        now = total = 0
        for i in order:
            now += before[i]
            fits = visit[i] / (visit[i] + service[i])
            total += fits * (start[i] + rate[i] * now + rate[i] * visit[i])
            now += visit[i] + after[i]
        return total

    for key, stops, travel in [
        ("tour", range(5), (np.zeros(5), switchover)),
        ("central_tour", np.flatnonzero(start), (out, back)),
    ]:
        totals = {order: served(order, *travel) for order in itertools.permutations(stops)}
        assert tuple(got[key]["best_order"]) == max(totals, key=totals.get)
        assert got[key]["served_best"] == pytest.approx(max(totals.values()))
        assert got[key]["served_worst"] == pytest.approx(min(totals.values()))


def test_an_order_needs_no_queue_lengths():
    got = optimise_timed(infinite(queue(1, 1, 1), queue(0.5, 1, 1)))
    assert got["tour"]["best_order"] == [1, 0]
    assert got["tour"]["served_best"] is got["central_tour"] is None
    assert '"start"' in got["reasons"]["tour"]


def test_a_central_tour_of_empty_queues_goes_nowhere():
    got = optimise_timed(infinite(queue(1, 1, 1, start=0, outbound_mean=1, return_mean=1)))
    assert (got["central_tour"]["best_order"], got["central_tour"]["served_best"]) == ([], 0)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (autonomous, {"start": 1}, r'queues\[0\]: "start" needs kind = "infinite-server"'),
        (infinite, {"start": 1}, r'queues\[1\]: "start" is missing'),
        (infinite, {"outbound_mean": 1}, r'queues\[0\]: "return_mean" is missing'),
    ],
)
def test_refused_tour_keys(kind, keys, words):
    with pytest.raises(InputError, match=words):
        kind(queue(0.1, 1, exp(1), **keys), queue(0.1, 1, exp(1)))


def test_weights_are_not_ignored_in_silence():
    with pytest.warns(CsmanetWarning, match="weight"):
        optimise_timed(infinite(queue(1, 1, 1, weight=2)))
