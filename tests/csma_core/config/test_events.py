import pytest

from csma_core.config.scenario import resolve
from csma_core.errors import InputError

GROUP = {"name": "s", "count": 3, "gamma": 0.1}
SINGLE = {"name": "a", "gamma": 0.2}


def with_events(*events, nodes=(GROUP, SINGLE), **keys):
    return resolve({"nodes": [*nodes], "events": [*events], **keys}, "lab.toml")


def gammas(phase):
    return {node.name: node.gamma for node in phase.nodes}


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"leave": "a"}], 'the key "round" is missing, or "time" in its place'),
        ([{"round": 0, "leave": "a"}], "must be at least 1"),
        ([{"time": -1, "leave": "a"}], "events[0].time: must be at least 0"),
        ([{"time": 1, "lost": "a"}], 'At a "time" it can "leave"'),
        ([{"time": 2.5, "leave": "S "}], 'is there at time 2.5. Did you mean "s"?'),
        ([{"time": 2, "leave": "s"}, {"time": 1, "leave": "s"}], 'events[0]: no node named "s"'),
        ([{"time": 1, "leave": "s"}, {"time": 2, "leave": "a"}], "network empty at time 2"),
        ([{"time": 1, "leave": "z"}, {"round": 2, "leave": "z"}], 'no node named "z"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_gets_its_place_and_cause(events, message):
    with pytest.raises(InputError) as refusal:
        with_events(*events)
    assert message in str(refusal.value)


def test_a_groups_name_stands_for_the_members_that_are_there():
    scenario = with_events(
        {"round": 10, "leave": "s-2"},
        {"round": 20, "set": {"name": "s", "gamma": 0.5}},
        {"round": 30, "leave": "s"},
    )
    *_, changed, last = scenario.phases()
    assert gammas(changed) == {"s-1": 0.5, "s-3": 0.5, "a": 0.2}
    assert gammas(last) == {"a": 0.2}


def test_an_exact_name_wins_over_a_group():
    scenario = with_events({"round": 5, "leave": "s"}, nodes=[GROUP, SINGLE | {"name": "s"}])
    assert [event.name for event in scenario.events] == ["s"]


def test_a_saved_scenario_keeps_its_groups():
    saved = with_events({"time": 5, "join": GROUP | {"name": "t"}}).model_dump(exclude_none=True)
    saved["events"] += ({"time": 9, "leave": "t"},)
    scenario = resolve(saved, "")
    assert [node.group for node in scenario.all_nodes] == [*"sss", None, *"ttt"]
    assert [event.name for event in scenario.events if event.leave] == ["t-1", "t-2", "t-3"]


def test_a_run_that_its_last_node_left_opens_and_replays():
    table = {"nodes": [SINGLE], "events": [{"time": 7, "leave": "a"}]}
    assert resolve(table, "", recorded=True).events == resolve(table | {"rounds": 3}, "").events


def test_all_may_leave_if_another_joins_at_that_moment():
    swap = [{"time": 3, "leave": "a"}, {"time": 3, "join": GROUP}]
    assert len(list(with_events(*swap, nodes=[SINGLE]).phases())[-1].nodes) == 3


def test_before_a_run_times_become_estimated_rounds():
    # A gap of 1/2 and a turn of 3/2 make a round of 2.
    scenario = with_events(
        {"time": 300, "leave": "b"},
        {"round": 100, "join": SINGLE | {"name": "b", "airtime": 1.5}},
        {"time": 1000, "leave": "a"},
        nodes=[SINGLE | {"airtime": 1.5}],
        duration=1000,
        medium={"backoff_rate": 2},
    )
    phases = [
        (phase.last_round, len(phase.nodes), phase.is_estimate) for phase in scenario.phases()
    ]
    assert phases == [(100, 1, True), (150, 2, True), (500, 1, True)]
    assert [event.round for event in scenario.until(120).events] == [100, None, None]
    assert [event.round for event in scenario.played(120).events] == [100]


def test_an_order_that_only_the_run_can_tell_is_not_refused():
    joins_late = with_events(
        {"time": 1e6, "join": SINGLE | {"name": "b"}}, {"round": 5, "leave": "b"}
    )
    assert [event.kind for event in joins_late.events] == ["join", "leave"]
    change = {"time": 1e6, "set": {"name": "a", "gamma": 1}}
    assert len(with_events(change, {"round": 5, "leave": "a"}).events) == 2


def test_a_timed_change_is_not_held_against_a_later_node_of_that_name():
    fixed = SINGLE | {"p": 0.5, "algorithm": {"kind": "fixed"}}
    change = {"time": 1e6, "set": {"name": "a", "p": 1}}
    events = change, {"round": 9, "lost": "a"}, {"round": 12, "join": SINGLE}
    assert len(list(with_events(*events, nodes=[fixed, GROUP]).phases())) == 3


def test_an_event_played_before_the_first_round_opens_the_first_phase():
    (phase,) = with_events({"time": 0, "round": 0, "leave": "s"}, rounds=9).phases()
    assert (phase.first_round, gammas(phase), phase.is_estimate) == (1, {"a": 0.2}, False)
