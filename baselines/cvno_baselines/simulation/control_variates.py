"""Control variates: taking out of a run's totals the part that its luck explains.

The totals of each block of slots are regressed on that block's controls. A seed is then corrected
with coefficients that were fitted on other seeds alone. Its controls have the mean 0 and are
independent of those coefficients, so the correction keeps the mean unbiased.
"""

import math

import numpy as np

from cvno_baselines.simulation.luck import Controls, luck_of
from cvno_baselines.simulation.tally import Totals
from cvno_gym import Scenario

_BLOCKS = (250, 100)
"""The lengths of a block, in order of preference. It should hold a draw's effects on the queue."""
_FOLDS = 8
_BLOCKS_PER_CONTROL = 4
_LEAST_SPREAD = 1e-9  # A direction of the controls with less than this share of variance is unused.
_SHARED = (
    *("profit", "revenue", "sensing_cost", "leasing_cost", "refunds", "power_spent"),
    *("extra_costs", "extra_uses", "extra_allowed"),
    *("backlog", "arrivals", "served", "expired", "waited"),
)
"""The totals that have the same controls, so that the parts of a profit still add up."""

Flows = dict[str, np.ndarray]
"""Totals by the names of their fields in `Totals`, with one row per seed."""


def block_length(scenario: Scenario, seeds: int, slots: int) -> int | None:
    """Return the slots in each block of a run, or `None` if it cannot have control variates.

    The run needs enough blocks to fit the coefficients on. A `process` may replace any draw.
    """
    if scenario.process is not None:
        return None
    needed = _BLOCKS_PER_CONTROL * luck_of(scenario).size
    fitted_on = seeds - math.ceil(seeds / _FOLDS)
    return next((block for block in _BLOCKS if fitted_on * (slots // block) >= needed), None)


class Regression:
    """Cross-fitted least squares of some totals on their controls, in constant memory.

    It solves independent problems at once. Arrays have the shape (seeds, problems, columns).
    """

    def __init__(self, seeds: int) -> None:
        self._fold = np.arange(seeds) % _FOLDS
        self._members = np.eye(min(seeds, _FOLDS))[:, self._fold]
        self._sums: np.ndarray | float = 0.0
        self._moments: np.ndarray | float = 0.0
        """For each fold, the products of (slots, controls) with (slots, controls, totals)."""
        self._regressors = 0

    def add_block(self, slots: int, controls: np.ndarray, totals: np.ndarray) -> None:
        """Take in a block, given the slots, controls and totals of the whole run up to its end."""
        sums = np.concatenate([np.full((*totals.shape[:2], 1), slots), controls, totals], 2)
        block, self._sums = sums - self._sums, sums
        self._regressors = 1 + controls.shape[2]
        by_problem = block.swapaxes(0, 1)
        regressors = by_problem[..., : self._regressors].swapaxes(1, 2)
        self._moments = self._moments + (self._members[:, None, None] * regressors) @ by_problem

    def corrected(self) -> np.ndarray:
        """Return each seed's totals, less what its controls explain."""
        sums, count = np.asarray(self._sums), self._regressors
        explained = np.einsum("spc,spct->spt", sums[..., 1:count], self._slopes()[self._fold])
        return sums[..., count:] - explained

    def _slopes(self) -> np.ndarray:
        """Return the coefficients for each fold, fitted on all the other folds."""
        moments = np.asarray(self._moments)
        others, count = moments.sum(0) - moments, self._regressors - 1
        # Removing the first regressor, the slots, centres the others.
        centred = others[..., 1:, 1:] - others[..., 1:, :1] * (
            others[..., :1, 1:] / others[..., :1, :1]
        )
        variances = np.diagonal(centred, axis1=-2, axis2=-1)
        varies = variances > _LEAST_SPREAD * np.diagonal(others, axis1=-2, axis2=-1)[..., 1:]
        scale = (varies / np.sqrt(np.where(varies, variances, 1)))[..., None]
        correlations = scale * centred[..., :count] * scale.swapaxes(-1, -2)
        inverse = np.linalg.pinv(correlations, _LEAST_SPREAD, hermitian=True)
        return scale * (inverse @ (scale * centred[..., count:]))


class ControlVariates:
    """The regressions of one run: one for each channel's collisions, and one for all the rest."""

    def __init__(self, seeds: int) -> None:
        self._shared, self._by_channel = Regression(seeds), Regression(seeds)

    def add_block(self, slots: int, controls: Controls, totals: Totals) -> None:
        """Take in a block, given the slots, controls and totals of the whole run up to its end."""
        columns = np.column_stack([getattr(totals, name) for name in _SHARED])
        self._shared.add_block(slots, controls.shared[:, None], columns[:, None])
        self._by_channel.add_block(
            slots, controls.by_channel, totals.expected_collisions[..., None]
        )

    def corrected(self, totals: Totals) -> Flows:
        """Return the run's totals with the luck taken out, where they have controls."""
        flows, columns = dict(vars(totals)), self._shared.corrected()[:, 0]
        widths = [flows[name][0].size for name in _SHARED]
        for name, part in zip(_SHARED, np.split(columns, np.cumsum(widths)[:-1], 1), strict=True):
            flows[name] = part.reshape(flows[name].shape)
        flows["expected_collisions"] = self._by_channel.corrected()[..., 0]
        return flows
