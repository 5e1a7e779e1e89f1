"""One node: its back-off policy, its packet queue, its state machine and its async agent."""
