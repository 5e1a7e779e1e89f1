"""The table of transitions."""

from hypothesis import given
from hypothesis import strategies as st

from medium.peers import TRANSITIONS, Peers, State, Trigger


def test_every_state_can_be_reached_and_can_be_left_for_dismissal():
    def reachable(state, seen=()):
        later = (after for after in TRANSITIONS[state].values() if after not in seen)
        return {state}.union(*(reachable(after, (*seen, after)) for after in later))

    assert reachable(State.EXPECTED) == set(State)
    assert all(State.DISMISSED in reachable(state) for state in State)


@given(triggers=st.lists(st.sampled_from(Trigger), min_size=12, max_size=30))
def test_the_views_of_a_peer_follow_its_state(triggers):
    peers = Peers({"a": "one", "b": "one", "c": "other"})
    peer, was_lost = peers.by_id["one"], False
    for trigger in filter(peer.allows, triggers):
        peers.move(peer, trigger)
        was_lost |= trigger is Trigger.LOSS
        state = peer.state
        assert [own for own in State if peer in peers.in_state(own)] == [state]
        assert ("one" in peers.leaving) == (state is State.LEAVING)
        assert ("one" in peers.silent) == (state is State.SILENT)
        assert peers.is_heard("a") == (peers.heard() == [peer]) == (state is not State.DISMISSED)
        assert list(peers.by_name) == (["c"] if state is State.DISMISSED else ["a", "b", "c"])
        if state in (State.SILENT, State.DISMISSED):
            assert peers.dismissal("one").reason == ("lost" if was_lost else "left")
        else:
            assert peers.dismissal("one") is None
