"""Control variates: taking out of a run's totals the part that its luck explains.

The totals of each block of slots are regressed on that block's controls. A seed is then corrected
with coefficients that were fitted on other seeds alone. Its controls have the mean 0 and are
independent of those coefficients, so the correction keeps the mean unbiased.

A control can degenerate, and would then bias the mean. So two kinds are left out:

- One that varies by rounding errors alone, such as the sum of a constant leasing price. Those
  errors grow with the sum, and would act as a clock.
- One whose mean of 0 rests on an event too rare to have come, such as a user at a price just under
  q_max. Without that event, it only mirrors what the agent did.
"""

import math

import numpy as np

from cvno_baselines.simulation.luck import empty_draws, luck_of
from cvno_baselines.simulation.tally import Totals
from cvno_gym import Scenario

_BLOCKS = (250, 100)
"""The lengths of a block, in order of preference. It should hold a draw's effects on the queue."""
_FOLDS = 8
_ROWS_PER_CONTROL = 4
_LEAST_SPREAD = 1e-9  # A direction of the controls with less than this share of variance is unused.
_MOST_ERRORS = 8  # A surprise whose mean lies more standard errors from 0 has missed a rare event.
_BY_BLOCK = (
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
    return next((block for block in _BLOCKS if slots >= fewest_slots(scenario, seeds, block)), None)


def fewest_slots(scenario: Scenario, seeds: int, block: int = min(_BLOCKS)) -> int:
    """Return the slots that each of so many seeds needs for control variates."""
    fitted_on = seeds - math.ceil(seeds / _FOLDS)
    return block * math.ceil(_ROWS_PER_CONTROL * luck_of(scenario).size / fitted_on)


class ControlVariates:
    """The regression of one run's blocks, which takes the same memory however long the run is."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        self._luck, self._limits = luck_of(scenario), scenario.limits
        self._kinds_are_hidden = scenario.hidden
        self.draws = empty_draws(scenario, seeds, counted=True)
        """The sums for the run to add its draws to."""
        self._folds = [np.arange(seeds) % _FOLDS == fold for fold in range(min(seeds, _FOLDS))]
        self._members = np.array(self._folds, float)[:, None]
        self._sums = np.zeros(1)
        """For each seed: the slots, the controls and the totals, up to the last block."""
        self._rows = 0  # blocks, over all seeds
        self._moments = np.zeros(1)
        """For each fold: the products of the slots and controls with all of those, over blocks."""

    def add_block(self, slots: int, totals: Totals) -> None:
        """Take in a block, given the slots and the totals of the whole run up to its end."""
        controls = self._luck.controls(self.draws, slots)
        columns = (getattr(totals, name) for name in _BY_BLOCK)
        sums = np.column_stack([np.full(len(controls), slots), controls, *columns])
        block, self._sums, self._rows = sums - self._sums, sums, self._rows + len(sums)
        self._moments = self._moments + (self._members * block.T[: 1 + self._luck.size]) @ block

    def corrected(self, slots: int, totals: Totals) -> Flows:
        """Return the run's totals with the luck taken out, where they have controls."""
        controls, columns = np.split(self._sums[:, 1:].copy(), [self._luck.size], 1)
        others = self._moments.sum(0) - self._moments
        for fold, slopes in zip(self._folds, self._slopes_of_blocks(others), strict=True):
            columns[fold] -= controls[fold] @ slopes
        if self._kinds_are_hidden:
            # A kind outlasts many blocks, so few seeds fit poorly, and then err in the same way.
            # Their spread does not show that, and by simulation needs this much widening.
            columns += 2 / len(columns) * (columns - columns.mean(0))
        flows = dict(vars(totals))
        ends = np.cumsum([flows[name][0].size for name in _BY_BLOCK])
        for name, part in zip(_BY_BLOCK, np.split(columns, ends[:-1], 1), strict=True):
            flows[name] = part.reshape(flows[name].shape)
        return flows | {"expected_collisions": self._collisions(slots, totals)}

    @property
    def controls(self) -> np.ndarray:
        """Each seed's controls, up to the last block."""
        return self._sums[:, 1 : 1 + self._luck.size]

    def slopes(self, totals: Totals) -> Flows:
        """Return for each total what a unit of each control adds to it, in a row per control."""
        widths = [getattr(totals, each)[0].size for each in _BY_BLOCK]
        parts = np.split(self._slopes_of_blocks(self._moments.sum(0)), np.cumsum(widths)[:-1], 1)
        return dict(zip(_BY_BLOCK, parts, strict=True))

    def _slopes_of_blocks(self, moments: np.ndarray) -> np.ndarray:
        """Solve least squares from the blocks' moments. Taking out the slots centres the rest."""
        means = moments[..., :1, 1:] / moments[..., :1, :1]
        centred = moments[..., 1:, 1:] - moments[..., 1:, :1] * means
        variances = np.diagonal(centred, axis1=-2, axis2=-1)
        squares = np.diagonal(moments, axis1=-2, axis2=-1)[..., 1:]
        squares_of_sums = squares + moments[..., 0, :1] * self._luck.term_sizes**2
        usable = variances > _LEAST_SPREAD * squares_of_sums
        usable &= ~self._luck.is_surprise | _is_centred(variances, squares, self._rows)
        return _slopes(centred, usable)

    def _collisions(self, slots: int, totals: Totals) -> np.ndarray:
        """Return the corrected expected collisions, from a regression over seeds and channels.

        Blocks would mislead here: most agents make up for one block's collisions in later blocks.
        """
        used = totals.expected_collisions / self._limits
        risks, kinds = self._luck.channel_controls(self.draws, slots)
        corrected, count = used.copy(), 1 + kinds.shape[2]
        for fold in self._folds:
            if (np.count_nonzero(~fold) - 1) * len(self._limits) < _ROWS_PER_CONTROL * count:
                return totals.expected_collisions
            # A kind changes a channel's collisions in proportion to their usual number.
            usual = used[~fold].mean(0)[:, None] / slots
            rows = np.dstack([risks / self._limits, usual * kinds, used])
            others = (rows[~fold] - rows[~fold].mean(0)).reshape(-1, count + 1)
            squares = np.square(rows[~fold, :, :count]).sum((0, 1))
            moments = others.T[:count] @ others
            variances = np.diagonal(moments)
            usable = variances > _LEAST_SPREAD * squares
            usable[0] &= _is_centred(variances[0], squares[0], len(others))
            slopes = _slopes(moments, usable)
            corrected[fold] -= rows[fold, :, :count] @ slopes[:, 0]
        return corrected * self._limits


def _is_centred(variances: np.ndarray, squares: np.ndarray, rows: int) -> np.ndarray:
    """Say whether unrelated rows fit a mean of 0, from their centred and uncentred squares."""
    return rows * (squares - variances) <= _MOST_ERRORS**2 * variances


def _slopes(moments: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Solve least squares on the `usable` controls, for one problem or a stack of them.

    `moments` has the centred products of the controls with the controls and then with the targets.
    """
    count = moments.shape[-2]
    variances = np.diagonal(moments, axis1=-2, axis2=-1)
    scale = (usable / np.sqrt(np.where(usable, variances, 1)))[..., None]
    correlations = scale * moments[..., :count] * scale.swapaxes(-1, -2)
    inverse = np.linalg.pinv(correlations, _LEAST_SPREAD, hermitian=True)
    return scale * (inverse @ (scale * moments[..., count:]))
