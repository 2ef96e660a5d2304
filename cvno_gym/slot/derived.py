"""`once_per_scenario`: a cache for what follows from a scenario, such as its layout."""

import functools
from collections.abc import Callable
from typing import TypeVar

from cvno_gym.scenario import Scenario, with_blank_functions

Derived = TypeVar("Derived")


def once_per_scenario(derive: Callable[[Scenario], Derived]) -> Callable[[Scenario], Derived]:
    """Cache a function of a scenario that does not depend on the user's functions in it.

    Equal scenarios share one result. Comparing two scenarios costs more than a step, so each one
    also keeps its result as a cached property would, which its copies and pickles leave out.
    """
    shared = functools.lru_cache(maxsize=16)(derive)
    key = f"{derive.__module__}.{derive.__name__}"

    def derived(scenario: Scenario) -> Derived:
        kept = scenario.__dict__
        if key not in kept:
            kept[key] = shared(with_blank_functions(scenario))
        return kept[key]

    return derived
