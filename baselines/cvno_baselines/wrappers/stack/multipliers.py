"""The one object that this package's wrappers in a stack share: their prices for the limits."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.simulation.limits import Limits
from cvno_baselines.wrappers.stack.layers import (
    GymEnv,
    OwnWrapper,
    call_each,
    find_wrapper,
    has_singles,
)
from cvno_gym import Scenario
from cvno_gym.inner import NON_NEGATIVE, number_array


class Terms(NamedTuple):
    """All that the wrappers of a stack tell each other."""

    prices: np.ndarray
    """Of each limit. A change replaces the array, so that a user's log keeps the earlier ones."""
    backlog_penalty: float | None = None
    """That of the stack's `LagrangianReward`, if it has one. Then no wrapper shows the debts."""
    obeyed: bool = False
    """Whether an action wrapper acts on the prices."""
    provisional: bool = False
    """Whether the prices are only a default, which a wrapper that knows better may replace."""
    feature_space: gym.Space | None = None
    """What the outermost action wrapper or `ChannelFeatures` shows."""


class Pricing:
    """Holds the `Terms` of a stack.

    The environments inside a sync or async vector env may be in other processes, and so have a
    `Pricing` each. `singles` is that vector env, if they do. `change` sends the terms to them all,
    and `fetch` takes the mean of their prices.
    """

    def __init__(self, terms: Terms, singles: gym.vector.VectorEnv | None = None) -> None:
        self.terms, self._singles = terms, singles

    def change(self, terms: Terms) -> None:
        self.terms = terms._replace(prices=np.array(terms.prices))
        if self._singles is not None:
            exchange_terms(self._singles, self.terms)

    def fetch(self) -> None:
        if self._singles is not None:
            self.terms = self.terms._replace(prices=exchange_terms(self._singles).prices)


def exchange_terms(vector: object, terms: Terms | None = None) -> Terms:
    """Give any `terms` to each environment of a vector env. Return theirs, at their mean prices."""
    each: list[Terms] = call_each(vector, PricedWrapper._exchange_terms.__name__, terms)
    return each[0]._replace(prices=np.mean([own.prices for own in each], 0))


class PricedWrapper(OwnWrapper):
    """A wrapper with a price for each limit, which it shares with this package's others."""

    _scenario: Scenario

    def _join_pricing(
        self, env: GymEnv, collision_prices: ArrayLike | None, usual: Callable[[], np.ndarray]
    ) -> None:
        """Share the prices of the wrappers inside. Without any, start at the `usual` ones."""
        self._limits, base = Limits(self._scenario), env.unwrapped
        exchange = PricedWrapper._exchange_terms.__name__
        if inner := find_wrapper(env, PricedWrapper):
            self._pricing: Pricing = inner._pricing
        elif has_singles(base) and all(call_each(base, "has_wrapper_attr", exchange)):
            self._pricing = Pricing(exchange_terms(base), base)
        else:
            prices = usual() if collision_prices is None else np.zeros(len(self._limits))
            self._pricing = Pricing(Terms(prices.copy(), provisional=True))
        if collision_prices is not None:
            self.collision_prices = collision_prices

    @property
    def collision_prices(self) -> np.ndarray:
        """What a collision on each channel costs now. Set it to run your own Lagrangian."""
        return self._terms.prices[: self._limits.channels]

    @collision_prices.setter
    def collision_prices(self, prices: ArrayLike) -> None:
        self._set_part("collision_prices", slice(self._limits.channels), prices)

    @property
    def drop_prices(self) -> np.ndarray:
        """The same for an expired packet in each area. It is empty without deadlines."""
        return self._terms.prices[self._limits.drops]

    @drop_prices.setter
    def drop_prices(self, prices: ArrayLike) -> None:
        self._set_part("drop_prices", self._limits.drops, prices)

    @property
    def extra_prices(self) -> np.ndarray:
        """The same for a unit of each of the `extra_limits`, in the order of their names."""
        return self._terms.prices[self._limits.extras]

    @extra_prices.setter
    def extra_prices(self, prices: ArrayLike) -> None:
        self._set_part("extra_prices", self._limits.extras, prices)

    def _set_part(self, name: str, part: slice, given: ArrayLike) -> None:
        prices = self._terms.prices.copy()
        prices[part] = number_array(name, given, prices[part].shape, NON_NEGATIVE)
        self._set_prices(prices)

    @property
    def _terms(self) -> Terms:
        return self._pricing.terms

    def _set_prices(self, prices: np.ndarray) -> None:
        self._pricing.change(self._terms._replace(prices=prices, provisional=False))

    def _starting_prices(self) -> np.ndarray:
        """Return where an agent's prices start. Collisions are calibrated from 0, unless hidden."""
        prices = self._terms.prices.copy()
        if not self._scenario.hidden:
            prices[: self._limits.channels] = 0
        return prices

    def _exchange_terms(self, terms: Terms | None) -> Terms:
        if terms is not None:
            self._pricing.change(terms)
        return self._terms
