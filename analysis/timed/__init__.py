"""Polling with timed visits: the autonomous server, and the pool of infinitely many servers."""
