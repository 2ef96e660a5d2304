"""The same work on a scenario, and on one with ten times its channels or its areas."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cvno_gym import Scenario
from cvno_train.bench.timing import Timer, Work
from cvno_train.bench.workloads import controlling, stepping_batches, vector_env
from cvno_train.paper.plan import with_areas

_PER_CHANNEL = (
    "idle_probability",
    "idle_to_idle",
    "busy_to_idle",
    "collision_limits",
    "leasing_availability",
)


def growth(scenario: Scenario, timer: Timer) -> Iterator[tuple[str, float]]:
    """Yield what the same work costs on a scenario that is ten times as large."""
    for what, larger in zip(("channels", "areas"), ten_times(scenario), strict=True):
        yield f"10 × {what}, 256 envs", timer.cost(_batches(scenario), _batches(larger))
        yield f"10 × {what}, PMC and the env", timer.cost(*map(controlling, (scenario, larger)))
        if what == "channels":
            unequal = (controlling(_all_unequal(each)) for each in (scenario, larger))
            yield "10 × channels that all differ, PMC and the env", timer.cost(*unequal)


def _batches(scenario: Scenario) -> Work:
    return stepping_batches(vector_env(scenario, 256))


def _all_unequal(scenario: Scenario) -> Scenario:
    """Give each sensing channel a Markov chain of its own, as a trace does."""
    rng, count = np.random.default_rng(0), scenario.sensing_channels
    return scenario.replace(
        trace=None,
        channel_kinds=None,
        idle_to_idle=rng.uniform(0.6, 0.95, count),
        busy_to_idle=rng.uniform(0.1, 0.5, count),
    )


def ten_times(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """Return the scenario with ten times its channels, and with ten times its areas."""
    try:
        areas = 10 * list(range(scenario.areas))
        return _with_copies_of_channels(scenario, 10), with_areas(scenario, areas)
    except ValueError as error:
        raise ValueError(
            f"growth needs this scenario ten times as large, which is beyond a limit ({error}): "
            "give a smaller one, or leave growth out with --only"
        ) from None


def _with_copies_of_channels(scenario: Scenario, copies: int) -> Scenario:
    """Put each channel's copies next to it, so that all stay in their band and their area."""
    fields: dict[str, Any] = {
        name: np.repeat(values, copies)
        for name in _PER_CHANNEL
        if isinstance(values := getattr(scenario, name), tuple)
    }
    if isinstance(scenario.gain_scale, tuple):
        scales = scenario.replace(gain_distribution=None).gain_scales
        fields["gain_scale"] = scales.repeat(copies, 1)
    if (trace := scenario.trace) and trace.channels > 1:
        fields["trace"] = replace(trace, idle=trace.idle.repeat(copies, 1))
    if (gains := scenario.gain_series) and gains.values.shape[1] > 1:
        fields["gain_series"] = replace(gains, values=gains.values.repeat(copies, 1))
    return scenario.replace(
        sensing_channels=copies * scenario.sensing_channels,
        leasing_channels=copies * scenario.leasing_channels,
        **fields,
    )
