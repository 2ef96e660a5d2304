"""The bound when delay costs: relative value iteration over the backlog of one area.

For any value function H of the backlog, no policy scores more than max_Q (TH − H)(Q), where TH is
the most that a slot's score and the H of the next backlog Q′ can add up to. Let G(y) be the best
revenue − c·Q′ + H(Q′) from the backlog y that service leaves. Since service r satisfies r ≥ Q − y,
for every shadow price of service θ ≥ 0

    TH(Q) ≤ E[ max_y (G(y) + θ·y) − θ·Q + surplus(θ) ],

and θ may be chosen for each slot. The maximum over y is what replaces G by its concave majorant,
and so lets service be replaced by its mean. Iterating makes TH − H flat, and so the bound tight.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from cvno_baselines.bound.supply import Supply
from cvno_baselines.simulation.rollout import check_in
from cvno_baselines.simulation.units import price_grid, price_scale
from cvno_gym import Scenario
from cvno_gym.slot.demand import user_rate
from cvno_gym.slot.model import model_of, probabilities

MAX_ARRIVALS = 5000
"""The largest A_max that the tables are built for."""

_LONGEST_GRID = 4000
_PRICES = 251
_TOLERANCE = 5e-4  # on the bound's fall between two updates of the posted prices
_ITERATIONS = 1500
_ITERATIONS_PER_PRICING = 20


class Frontier(NamedTuple):
    """The surplus as a function of θ: its mean at 0, and each slot's slopes along the grid of θ."""

    start: float
    slopes: np.ndarray


class BacklogValue:
    """The relative value function H, stored at whole numbers of packets and linear between them."""

    def __init__(self, scenario: Scenario, backlog_penalty: float) -> None:
        self._scenario, self._penalty = scenario, backlog_penalty
        self._backlogs = np.arange(min(scenario.buffer_size, _LONGEST_GRID) + 1)
        self._chances = probabilities(scenario.market_probabilities, scenario.market_states)
        thetas = price_grid(scenario, 81)
        self.thetas = np.concatenate([thetas, thetas[-1] * np.geomspace(1.05, 3, 8)])
        self._prices = np.union1d(price_grid(scenario, _PRICES), model_of(scenario).table_prices)
        self._arrivals = _arrival_chances(scenario, self._prices)  # (market, price, packets)
        self._revenue = self._prices[:, None] * self._admitted()  # (market, price, y)
        self._value = -price_scale(scenario) / 3 * self._backlogs
        self._choose_prices()

    def frontier(self, supply: Supply, collision_prices: np.ndarray) -> Frontier:
        surplus = np.array([supply.surplus(theta, collision_prices).value for theta in self.thetas])
        return Frontier(surplus[0].mean(), np.diff(surplus, axis=0).T / np.diff(self.thetas))

    def settle(self, frontier: Frontier) -> float:
        """Run value iteration until the bound stops falling. Return the bound without μ·η."""
        earlier = np.inf
        for turn in range(_ITERATIONS):
            check_in()
            repriced = turn % _ITERATIONS_PER_PRICING == 0
            if repriced:
                self._choose_prices()
            gain = self.gain(frontier)
            if repriced:
                if max(earlier - gain.max(), gain.max() - gain[0]) < _TOLERANCE:
                    break
                earlier = gain.max()
            self._value = self._value + gain - gain[0]
        self._choose_prices()
        bound = self.gain(frontier, per_packet=8).max()
        if self._scenario.buffer_size > self._backlogs[-1]:  # Past the grid, the last θ will do.
            surplus = frontier.start + frontier.slopes.mean(0) @ np.diff(self.thetas)
            beyond = self._chances @ self._conjugates()[0][:, -1] + surplus
            bound = max(bound, beyond - self.thetas[-1] * self._backlogs[-1] - self._value[-1])
        return float(bound)

    def gain(self, frontier: Frontier, per_packet: int = 1) -> np.ndarray:
        """Return TH − H. In each slot TH is concave and piecewise linear in Q, with slope −θ."""
        points = self._backlogs[-1] * per_packet + 1
        backlogs, steps = np.arange(points) / per_packet, np.diff(self.thetas)
        weights = np.broadcast_to(steps / len(frontier.slopes), frontier.slopes.shape).ravel()
        total = frontier.start - np.interp(backlogs, self._backlogs, self._value)
        for chance, conjugate in zip(self._chances, self._conjugates()[0], strict=True):
            bends = (frontier.slopes + np.diff(conjugate) / steps).ravel()
            first = np.clip(np.ceil(bends * per_packet), 0, points).astype(np.int64)
            slope, offset = (
                np.bincount(first, w, points + 1).cumsum()[:-1] for w in (weights, weights * bends)
            )
            total += chance * (conjugate[0] - slope * backlogs + offset)
        return total

    def walk(self, frontier: Frontier, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Play the relaxed policy through the frontier's slots. Return each slot's Q and θ."""
        conjugates, leftovers = self._conjugates()
        bends = np.diff(conjugates) / np.diff(self.thetas)
        cumulative, count = self._arrivals.cumsum(2), len(frontier.slopes)
        backlogs, thetas, backlog = np.zeros(count, np.int64), np.zeros(count), 0
        for slot in [*range(min(count, 200)), *range(count)]:  # The first 200 are a burn-in.
            market = rng.choice(len(self._chances), p=self._chances)
            step = np.count_nonzero(frontier.slopes[slot] + bends[market] < backlog)
            backlogs[slot], thetas[slot] = backlog, self.thetas[step]
            left = min(leftovers[market, step], backlog)
            arrivals = cumulative[market, self._posted[market, left]].searchsorted(rng.random())
            backlog = min(left + arrivals, self._backlogs[-1])
        return backlogs, thetas

    def _conjugates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return max_y (G(y) + θ·y) and its y, for each market and θ, at the prices posted."""
        left = self._posted_revenue + np.einsum(
            "ya,mya->my", self._futures(), self._posted_arrivals
        )
        lines = left[:, None] + self.thetas[:, None] * self._backlogs
        return lines.max(2), lines.argmax(2)

    def _choose_prices(self) -> None:
        futures, markets = (
            np.ascontiguousarray(self._futures()),
            np.arange(len(self._chances))[:, None],
        )
        self._posted = (self._revenue + self._arrivals @ futures.T).argmax(1)  # (market, y)
        self._posted_revenue = self._revenue[markets, self._posted, self._backlogs]
        self._posted_arrivals = self._arrivals[markets, self._posted]

    def _futures(self) -> np.ndarray:
        """Return H(Q′) − c·Q′ for each y and each number of packets that arrive."""
        worth, width = self._value - self._penalty * self._backlogs, self._arrivals.shape[2]
        if self._scenario.buffer_size > self._backlogs[-1]:
            rest = worth[-1] - (self.thetas[-1] + self._penalty) * np.arange(width)
        else:  # After blocking, the queue is within one file of full; take the best such state.
            largest = max(high for _, high in self._scenario.file_sizes)
            rest = np.full(width, worth[-largest - 1 :].max())
        return sliding_window_view(np.concatenate([worth[:-1], rest]), width)

    def _admitted(self) -> np.ndarray:
        """Return E min(A, room in the buffer), an upper bound on the mean packets admitted."""
        at_least = 1 - self._arrivals.cumsum(2) + self._arrivals
        at_least[..., 0] = 0
        room = np.minimum(self._scenario.buffer_size - self._backlogs, at_least.shape[2] - 1)
        return at_least.cumsum(2)[..., room]


def _arrival_chances(scenario: Scenario, prices: np.ndarray) -> np.ndarray:
    """Return the distribution of the arriving packets A of (7), for each market and price."""
    model, cap = model_of(scenario), scenario.user_cap
    one_file = np.zeros(model.largest_file.max() + 1)
    shares = probabilities(scenario.application_probabilities, scenario.file_sizes)
    for (low, high), share in zip(scenario.file_sizes, shares, strict=True):
        one_file[low : high + 1] += share / (high - low + 1)
    by_users = np.zeros((cap + 1, scenario.max_arrivals + 1))
    by_users[0, 0] = 1
    for users in range(cap):
        by_users[users + 1] = np.convolve(by_users[users], one_file)[: by_users.shape[1]]
    rates = np.array(
        [[user_rate(model, m, q) for q in prices] for m in range(len(model.market_states))]
    )
    users_chances = np.array(scipy.stats.poisson.pmf(np.arange(cap + 1), rates[..., None]))
    users_chances[..., -1] = scipy.stats.poisson.sf(cap - 1, rates)
    chances = users_chances @ by_users
    tail = chances[..., ::-1].cumsum(2).max((0, 1))[::-1]
    return chances[..., : np.count_nonzero(tail > 1e-12)]
