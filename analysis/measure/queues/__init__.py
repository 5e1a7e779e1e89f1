"""The queues of a phase: their warm-up, their waits, and whether those are steady."""
