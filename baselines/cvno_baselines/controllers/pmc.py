"""The paper's PMC and M-PMC, the variants `PMCPlus` and `LeaseOnly`, and their best V."""

import functools
import warnings

import numpy as np

from cvno_baselines.controllers.law import ControlLaw, Controller, improved_law, warmed
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.one_setting import AgentMaker, climb_V, tuned_V
from cvno_baselines.controllers.tuning.trials import play_trial
from cvno_baselines.environment import backlog_penalty_for
from cvno_baselines.simulation.effort import V_trial
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.solver.solve import NO_SENSING
from cvno_gym import Scenario, scenario_of
from cvno_gym.guards.checks import POSITIVE, Range
from cvno_gym.presets import ScenarioSource


class PMC(Controller):
    """The paper's Profit Maximization Control (section 5), which minimises (19) in each slot.

    By default it is tuned and warm, as in the benchmark's tables. `V=100, warm_start=False` is the
    controller as the paper prints it. It covers Markov primary users (section 5.5) and several
    areas (section 6), and has no memory.

    With Markov primary users, it ranks the channels that were idle apart from those that were busy.
    If each channel has probabilities of its own, the paper searches all 2ⁿ sets of channels. This
    one adds and drops single channels while that helps, which need not find the best set.

    Args:
        env: An environment, wrapped or vector, or a `Scenario`.
        V: The weight of profit against the queues. Profit and backlog both rise with it. By default
            it is the `best_V`, which takes a few seconds to find outside the standard tasks.
        warm_start: Add a constant to the observed Z, calibrated so that the collision limits hold
            from the first slot. From a cold start they hold only after millions of slots. The
            real Z comes on top of the constant, so warm PMC stays a few percent under the limits.
        technology: The index of the only sensing technology to use. By default the controller
            chooses in each slot.
        backlog_penalty: The c that the default V is tuned for. By default the environment's, or if
            that is 0, then 0.1.
    """

    def __init__(
        self,
        env: ScenarioSource,
        V: float | None = None,
        warm_start: bool = True,
        technology: int | None = None,
        *,
        backlog_penalty: float | None = None,
    ) -> None:
        scenario = scenario_of(env)
        technology = _checked_technology(scenario, technology)
        V, self.backlog_penalty = _chosen_V(PMC, env, V, backlog_penalty)
        law = ControlLaw(V, technology)
        self._keywords = _keywords_of(law, warm_start)
        super().__init__(scenario, warmed(scenario, law) if warm_start else law)

    @property
    def debt_offset(self) -> np.ndarray:
        """What the warm start adds to each channel's Z."""
        return self._control.collision_offset * self.V


class MPMC(PMC):
    """The paper's multi-queue controller (section 6), of which `PMC` is the one-area case.

    The two share one implementation. Channels go to areas by the scenario's `allocator`.
    """


class PMCPlus(Controller):
    """PMC with three fixes, none of which needs more knowledge than PMC has.

    - A sensed channel's power counts by the chance that it is found idle.
    - Rate beyond the backlog, summed over the areas, is worth nothing, so it is not bought.
    - On top of Z/V, each channel has a multiplier that follows its expected collisions, and settles
      in a few thousand slots. These are the agent's memory: pass `state` back to `predict`.

    Prices are set as by PMC, so the bound (34) on the backlog still holds. The bound (35) on Z does
    not, because the first fix can value a channel at more than the whole power would carry.

    Args:
        warm_start: Start the collision multipliers where they just keep the limits, and not at 0.
            Calibrating them takes a second or two.
    """

    def __init__(
        self,
        env: ScenarioSource,
        V: float | None = None,
        technology: int | None = None,
        *,
        warm_start: bool = True,
        backlog_penalty: float | None = None,
    ) -> None:
        scenario = scenario_of(env)
        technology = _checked_technology(scenario, technology)
        V, self.backlog_penalty = _chosen_V(PMCPlus, env, V, backlog_penalty)
        law = improved_law(V, technology)
        self._keywords = _keywords_of(law, warm_start)
        super().__init__(scenario, warmed(scenario, law) if warm_start else law)


class LeaseOnly(Controller):
    """PMC without the sensing band. It never collides."""

    def __init__(
        self, env: ScenarioSource, V: float | None = None, *, backlog_penalty: float | None = None
    ) -> None:
        V, self.backlog_penalty = _chosen_V(LeaseOnly, env, V, backlog_penalty)
        super().__init__(env, ControlLaw(V, NO_SENSING))
        self._keywords = {"V": V}


def best_V(
    env: ScenarioSource, backlog_penalty: float | None = None, controller: AgentMaker = PMC
) -> float:
    """Return the V at which a controller, by default PMC, has its best score.

    With drop limits or extra limits it is the best V that keeps them, or else the nearest. The
    search covers a factor of 1,000 either way from a V that suits the scenario's units, and warns
    if it ends at an edge.

    Args:
        controller: Makes the agent from a scenario and V, as `PMCPlus` and `LeaseOnly` do.
    """
    scenario = training_scenario(scenario_of(env))
    penalty = backlog_penalty_for(env, backlog_penalty)
    names = {PMC: "PMC", MPMC: "PMC", PMCPlus: "PMCPlus", LeaseOnly: "LeaseOnly"}
    if isinstance(controller, type) and controller in names:
        V, caveat = tuned_V(names[controller], scenario, penalty)
    else:  # Nothing is remembered of a user's function, which may read values that change.
        length = V_trial(scenario, 1.0)._replace(burn_in=2000)

        @functools.cache
        def merit(V: float) -> Merit:
            return play_trial(controller(scenario, V), scenario, length).merit(scenario, penalty)

        V, caveat = climb_V(scenario, merit, finest=1)
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return V


def _chosen_V(
    controller: AgentMaker, env: ScenarioSource, V: float | None, backlog_penalty: float | None
) -> tuple[float, float | None]:
    """Return the V that is given, or else the best. The second result is the c it is tuned for."""
    if V is None:
        penalty = backlog_penalty_for(env, backlog_penalty)
        return best_V(env, penalty, controller), penalty
    if backlog_penalty is not None:
        raise ValueError("backlog_penalty only chooses V: give one of the two")
    return POSITIVE.number("V", V), None


def _keywords_of(law: ControlLaw, warm_start: bool) -> dict[str, object]:
    keywords: dict[str, object] = {"V": law.V, "warm_start": bool(warm_start)}
    if law.technology is not None:
        keywords["technology"] = law.technology
    return keywords


def _checked_technology(scenario: Scenario, technology: int | None) -> int | None:
    if technology is None:
        return None
    return Range(0, scenario.technologies - 1).integer("technology", technology)
