"""Where a phase is cut into *slices*, the spans of rounds for which statistics are saved.

Slices lengthen as a phase goes on, 16 to each doubling. So their number grows with the logarithm
of its length, and the analysis can cut a warm-up or form batches wherever the run happens to end.
"""

_SHORTEST, _PER_DOUBLING = 32, 16


def slice_end(done: int, nodes: int, planned: int | None, warmup: int | None) -> int:
    """After how many rounds of a phase the slice ends that begins after `done` of them.

    The warm-up and the first half of the `planned` rounds also end with a slice.
    """
    # Closing a slice takes time for every node, which a round must not be left to bear.
    length = max(_SHORTEST, _power_of_two(nodes), _power_of_two(done) // _PER_DOUBLING)
    marks = (warmup, planned and planned // 2, planned, (done // length + 1) * length)
    return min(mark for mark in marks if mark is not None and mark > done)


def _power_of_two(number: int) -> int:
    return (1 << number.bit_length()) >> 1
