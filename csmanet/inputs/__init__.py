"""From what a user names to checked input."""
