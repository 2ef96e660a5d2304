"""Conversion of observations to the units of the scenario that a network was trained on.

An observation is scaled by its own scenario's highest leasing price, largest σ and list of markets.
The same number would mean something else to a network that was trained on another scenario.
"""

import numpy as np

from cvno_gym import Scenario
from cvno_gym.slot.layout import BACKLOG_LOG_UNIT, layout_of


class Conversion:
    """Converts a batch of observations of `scenario` for a network that was `trained_on` another.

    The conversion preserves the leasing price as a share of q_max, and each gain as its SNR at
    equal powers. So if the scenarios differ only in their units, these entries do not change.
    Backlogs are counted in multiples of `packet_unit`.
    """

    def __init__(self, scenario: Scenario, trained_on: Scenario, packet_unit: float) -> None:
        layout = layout_of(scenario)
        self._parts, self._market_unit = layout.observation, layout.market_unit
        self._price, self.gain, self._demand = _units(scenario) / _units(trained_on)
        self._packet_unit = packet_unit
        order = np.argsort(trained_on.market_states)
        self._markets = np.arange(len(scenario.market_states)) / self._market_unit
        if scenario.market_states != trained_on.market_states:
            places = order / layout_of(trained_on).market_unit
            self._markets = np.interp(
                scenario.market_states, np.sort(trained_on.market_states), places
            )
        self._needed = scenario != trained_on or packet_unit != 1

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if not self._needed:
            return observations
        converted = observations.copy()
        part = {name: converted[:, where] for name, where in self._parts.items()}
        part["leasing_price"] *= self._price
        part["gain"] *= self.gain
        part["demand"] *= self._demand
        markets = np.rint(part["market"] * self._market_unit).astype(int)
        part["market"][:] = self._markets.take(markets, mode="clip")
        if self._packet_unit != 1:
            for scaled in part["backlog"], part["queued"]:
                packets = np.expm1(scaled * BACKLOG_LOG_UNIT) / self._packet_unit
                scaled[:] = np.log1p(packets) / BACKLOG_LOG_UNIT
        return converted


def _units(s: Scenario) -> np.ndarray:
    layout = layout_of(s)
    snr = layout.gain_unit * s.max_power / max(s.channels, 1)
    return np.array([layout.leasing_price_unit / s.max_price, snr, layout.demand_unit])


def without_debts(scenario: Scenario, observations: np.ndarray) -> np.ndarray:
    """Return a copy of the observations in which every collision debt Z and drop debt Y is 0."""
    hidden = np.array(observations)
    hidden[..., layout_of(scenario).debts] = 0
    return hidden
