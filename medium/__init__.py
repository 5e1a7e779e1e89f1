"""The channel: the back-off race, mutual exclusion, membership, and the record of a run."""
