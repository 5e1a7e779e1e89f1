"""Where a phase is cut into slices."""

from medium.pauses import slice_end


def ends(rounds, nodes=3, planned=None, warmup=None):
    found = [0]
    while found[-1] < rounds:
        found.append(slice_end(found[-1], nodes, planned, warmup))
    return found[1:]


def test_each_doubling_of_a_long_phase_has_sixteen_slices():
    assert len(ends(2**30)) - len(ends(2**20)) == 16 * 10


def test_the_warm_up_and_each_half_of_the_phase_end_with_a_slice():
    assert ends(101, planned=101, warmup=7) == [7, 32, 50, 64, 96, 101]


def test_a_slice_has_about_as_many_rounds_as_there_are_nodes():
    assert ends(2000, nodes=1000) == [512, 1024, 1536, 2048]
