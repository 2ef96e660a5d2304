"""Hypothesis tries the same few examples on every run, and keeps nothing between runs."""

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,  # A first call compiles.
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
