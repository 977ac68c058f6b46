"""Property-based tests are seeded, and leave nothing in the checkout."""

import tempfile

from hypothesis import HealthCheck, configuration, settings

_home = tempfile.TemporaryDirectory(prefix="fluorobayes-hypothesis-")
configuration.set_hypothesis_home_dir(_home.name)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    _home.cleanup()
