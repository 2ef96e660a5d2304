"""`Solver`: the controllers' solver, for a controller of your own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.agent import default_actions, finite_batch
from cvno_baselines.solver.objective import worth_of
from cvno_baselines.solver.perception import perceive
from cvno_baselines.solver.second_stage import Allocator, new_allocator, only_allocates
from cvno_baselines.solver.solve import Workspace, new_solver, solve
from cvno_gym import Scenario, scenario_of
from cvno_gym.compiled.kernel import kernel
from cvno_gym.engine.simulator import checked_action, require_finite
from cvno_gym.guards.checks import NON_NEGATIVE, Range, number_array
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.model import model_of
from cvno_gym.system.lock import Lock, independent_copy

_ANY_SIGN = Range(-1e18, 1e18)


class Solver:
    """Turns shadow prices into an action, as every controller of this package does.

    A shadow price is what the operator charges itself for admitting a packet or causing a
    collision, or pays itself for serving a packet. The solver posts the price that earns most
    over the shadow price of admission. It then picks the technology and the channels whose service
    is worth most beyond their cost, and their power if energy has a price. In a two-stage slot it
    water-fills the second step.

    With `expected_power=False`, at the shadow prices Q/V, Q/V and Z/V, the solver is PMC.

    Args:
        env: An environment or a scenario.
        expected_power: Count a sensed channel's power by the chance that it is found idle. The
            paper counts it in full, which earns less.
    """

    def __init__(self, env: ScenarioSource, expected_power: bool = True) -> None:
        self._scenario = scenario_of(env)
        model = model_of(self._scenario)
        self._workspace = new_solver(model, None, bool(expected_power))
        self._allocator, self._lock = new_allocator(model), Lock()

    __copy__ = independent_copy

    @property
    def scenario(self) -> Scenario:
        """The scenario that the solver was made for."""
        return self._scenario

    def decide(
        self,
        observation: ArrayLike,
        *,
        admission: ArrayLike,
        service: ArrayLike,
        collision: ArrayLike,
        surcharge: ArrayLike = 0.0,
        service_cap: ArrayLike | None = None,
        power_surcharge: ArrayLike = 0.0,
    ) -> np.ndarray:
        """Return the action for one observation, or for each of a batch.

        Each shadow price is one number, or has the shape of its part of a decoded observation.

        Args:
            observation: One observation or a batch, as the environment returns it.
            admission: The cost of a packet that is admitted, in each area.
            service: The worth of a packet that is served, in each area.
            collision: The cost of a collision, on each sensing channel.
            surcharge: Money for sensing or leasing each channel, the sensing channels first. It
                may be negative, but no channel counts as cheaper than free.
            service_cap: The most that all service can be worth in the slot, one number for each
                observation. It stops the solver from buying more rate than there is backlog.
            power_surcharge: Money on top of the scenario's `energy_price` for each unit of power,
                one number for each observation. It may be negative, down to free power.
        """
        batch = finite_batch(self.scenario, observation)
        prices = admission, service, collision, surcharge, service_cap, power_surcharge
        given = _checked_prices(self.scenario, len(batch), *prices)
        actions = default_actions(self.scenario, len(batch))
        with self._lock:
            _decide(self._workspace, self._allocator, given, batch, actions)
        return actions if np.ndim(observation) == 2 else actions[0]

    def objective(
        self,
        observation: ArrayLike,
        action: ArrayLike,
        *,
        admission: ArrayLike,
        service: ArrayLike,
        collision: ArrayLike,
        surcharge: ArrayLike = 0.0,
        service_cap: ArrayLike | None = None,
        power_surcharge: ArrayLike = 0.0,
    ) -> np.ndarray:
        """Return what each action is worth at these shadow prices, in money. More is better.

        That is the expected revenue less the cost of admitting the packets, plus the worth of the
        expected service, less the costs of channels, collisions and power. `decide` seeks the
        action for which it is highest. Like `decide`, it takes no account of rivals.

        Args:
            observation: One observation or a batch. In two stages, it must be of the first.
            action: An action for each observation, or several on an axis before the last. One
                observation with actions of shape (k, size) gives k values, and a batch of n with
                actions of shape (n, k, size) gives (n, k).
            admission: As in `decide`.
            service: As in `decide`.
            collision: As in `decide`.
            surcharge: As in `decide`.
            service_cap: As in `decide`.
            power_surcharge: As in `decide`.
        """
        batch, layout = finite_batch(self.scenario, observation), layout_of(self.scenario)
        if batch[:, layout.observation["phase"]].any():
            raise ValueError(
                "objective values a slot's first step, and this observation is a second"
            )
        prices = admission, service, collision, surcharge, service_cap, power_surcharge
        given = _checked_prices(self.scenario, len(batch), *prices)
        rows = np.shape(observation)[:-1]
        shape = (*rows, *np.shape(action)[len(rows) : -1][:1])
        candidates = checked_action(action, (*shape, layout.action_size))
        require_finite(candidates.reshape(-1, layout.action_size))
        each = shape[-1] if len(shape) > len(rows) else 1
        actions = np.array(candidates, np.float64, order="C").reshape(
            len(batch), each, layout.action_size
        )
        worths = np.empty((len(batch), each))
        with self._lock:
            _fill_worths(self._workspace, given, batch, actions, worths)
        return worths.reshape(shape)[()]


class _Given(NamedTuple):
    """A user's shadow prices, with a row for each observation."""

    admission: np.ndarray
    service: np.ndarray
    collision: np.ndarray
    surcharge: np.ndarray
    service_cap: np.ndarray
    power_surcharge: np.ndarray


def _checked_prices(
    s: Scenario,
    count: int,
    admission: ArrayLike,
    service: ArrayLike,
    collision: ArrayLike,
    surcharge: ArrayLike,
    service_cap: ArrayLike | None,
    power_surcharge: ArrayLike,
) -> _Given:
    on_power = number_array("power_surcharge", power_surcharge, (count,), _ANY_SIGN)
    if np.count_nonzero(on_power) and not s.prices_energy:
        raise ValueError("power_surcharge needs a scenario with an energy_price, which may be 0")
    if service_cap is None:
        cap = np.full(count, math.inf)
    else:
        cap = number_array("service_cap", service_cap, (count,), NON_NEGATIVE)
    return _Given(
        number_array("admission", admission, (count, s.areas), NON_NEGATIVE),
        number_array("service", service, (count, s.areas), NON_NEGATIVE),
        number_array("collision", collision, (count, s.sensing_channels), NON_NEGATIVE),
        number_array("surcharge", surcharge, (count, s.channels), _ANY_SIGN),
        cap,
        on_power,
    )


@kernel
def _decide(
    solver: Workspace,
    allocator: Allocator,
    given: _Given,
    observations: np.ndarray,
    actions: np.ndarray,
) -> None:
    for row in range(len(observations)):
        if not only_allocates(allocator, observations[row], actions[row]):
            _take_in(solver, given, observations, row)
            solve(solver, actions[row])


@kernel
def _fill_worths(
    solver: Workspace,
    given: _Given,
    observations: np.ndarray,
    actions: np.ndarray,
    worths: np.ndarray,
) -> None:
    for row in range(len(observations)):
        _take_in(solver, given, observations, row)
        for candidate in range(actions.shape[1]):
            worths[row, candidate] = worth_of(solver, actions[row, candidate])


@kernel
def _take_in(solver: Workspace, given: _Given, observations: np.ndarray, row: int) -> None:
    model, prices = solver.model, solver.prices
    for area in range(model.areas):
        prices.admission[area] = given.admission[row, area]
        prices.service[area] = given.service[row, area]
    for channel in range(model.sensing_channels):
        prices.collision[channel] = given.collision[row, channel]
    for channel in range(model.channels):
        prices.surcharge[channel] = given.surcharge[row, channel]
    prices.service_cap = given.service_cap[row]
    prices.energy = max(model.price_of_energy + given.power_surcharge[row], 0.0)
    perceive(model, observations[row], solver.seen)
