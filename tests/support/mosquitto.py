"""Running a test on both brokers. Without Mosquitto its tests skip, but in CI they fail."""

import os

import pytest

from broker_config.mosquitto import find_mosquitto

needs_mosquitto = pytest.mark.skipif(
    find_mosquitto() is None and not os.environ.get("CI"), reason="Mosquitto is not installed"
)

BROKERS = [pytest.param("embedded"), pytest.param("mosquitto", marks=needs_mosquitto)]
