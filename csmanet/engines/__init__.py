"""The three ways to play a scenario. They differ in how messages travel, not in the result."""
