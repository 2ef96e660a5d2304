"""`load_agent`: from the arrays of a stored network to an agent, in its own scenario or another."""

import copy
import functools
import hashlib
import os
from pathlib import Path

import numpy as np

from cvno_baselines.agent import BatchPolicy
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.frozen import unchanged
from cvno_baselines.learned.interfaces import (
    DirectInterface,
    Interface,
    PlainInterface,
    RecurrentInterface,
)
from cvno_baselines.learned.model_free import (
    MODEL_FREE_POLICIES,
    FollowingDebts,
    ModelFreeInterface,
    Scales,
)
from cvno_baselines.learned.old_formats import updated_arrays
from cvno_baselines.learned.policy_agent import PolicyAgent, Provenance
from cvno_baselines.learned.storage import (
    CALIBRATED,
    DESCRIPTION,
    MEMORY,
    STYLES,
    WEIGHT,
    WITHOUT_DEBTS,
    Arrays,
    Description,
    NetworkShape,
    find_weights,
    read_arrays,
    read_description,
)
from cvno_baselines.learned.tracking import Tracker, tracker_of
from cvno_baselines.learned.transforms import ThroughInterface, Transform, WithBeliefs
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES, Limits, joined
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.simulation.units import packet_unit, price_scale
from cvno_gym import Scenario, scenario_of
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.layout import layout_of


def load_agent(
    name_or_run_dir: str | os.PathLike[str], env: ScenarioSource, *, calibrate: bool = True
) -> PolicyAgent:
    """Load a shipped agent by name, a run folder's best agent, or a folder's `last.npz`.

    In a scenario that the agent was not trained on, observations are converted to the agent's
    units, and the limits' multipliers are calibrated anew. That takes a few seconds, and its
    results will say so. An agent whose network does not fit the scenario is refused. An agent that
    was trained as a lone operator plays among rivals without seeing them.

    A guided or direct agent is told a price for collisions on each channel. It is the price at
    which the agent just keeps the limits, plus 0.01·q_max·Z, which holds a channel back in a run of
    any length. With hidden kinds, measured data or rivals, no constant price would do. There the
    price follows the risk that the agent runs, and is part of its `state`.

    Args:
        name_or_run_dir: The agent's name or path. `shipped_agents` lists the names.
        env: The environment or the scenario that the agent is to play.
        calibrate: `False` gives the agent as it was trained, for a zero-shot test. It keeps its
            multipliers and its model of the network, and is told of no change.
    """
    scenario, path = scenario_of(env), find_weights(name_or_run_dir)
    description = read_description(path.parent)
    require_suited(name_or_run_dir, description, scenario)
    if calibrate:
        return _loaded(path, description, scenario, calibrate)
    trained_on = description.scenario.replace(
        two_stage=scenario.two_stage, operators=scenario.operators
    )
    agent = unchanged(_loaded(path, description, trained_on, calibrate), trained_on, scenario)
    assert isinstance(agent, PolicyAgent)
    return agent


def _loaded(
    path: Path, description: Description, scenario: Scenario, calibrate: bool
) -> PolicyAgent:
    if scenario.operators > description.scenario.operators:
        alone = _loaded(path, description, scenario.replace(operators=1), calibrate)
        return alone._among_rivals(scenario)
    arrays, trained_on = read_arrays(path), description.scenario
    as_trained = training_scenario(trained_on) == training_scenario(scenario)
    try:
        interface = _interface(description, arrays, scenario)
        multipliers = (
            joined(arrays, MULTIPLIER_NAMES)
            if as_trained
            else _multipliers_elsewhere(interface, trained_on, arrays)
        )
        provenance = Provenance(
            scenario=trained_on,
            style=interface.label,
            backlog_penalty=description.backlog_penalty,
            digest=hashlib.sha256(path.read_bytes()).hexdigest(),
            file=path.absolute(),
            calibrated_anew=not as_trained
            and interface.obeys_multipliers
            and bool(len(multipliers)),
        )
        agent = build_agent(interface, description.network, arrays, multipliers, provenance)
        if as_trained and (arrays[CALIBRATED] or not calibrate):
            return agent
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{path} does not match its {DESCRIPTION}: {error}") from error
    return agent.calibrate()


def _interface(description: Description, arrays: Arrays, scenario: Scenario) -> Interface:
    """Return the agent's interface, rescaled to the prices and queue lengths of `scenario`."""
    trained_on, base_policy = description.scenario, None
    if description.style in MODEL_FREE_POLICIES:  # It is not told how the scenarios differ.
        return STYLES[description.style](scenario, trained_on=trained_on)
    packets = packet_unit(scenario) / packet_unit(trained_on)
    if description.network["anchored"]:
        base_policy = BasePolicy.of(arrays, trained_on)
        money = price_scale(scenario) / price_scale(trained_on)
        base_policy = base_policy._replace(params=base_policy.params.scaled(money, packets))
    unit = description.network["packet_unit"] * packets
    return STYLES[description.style](scenario, unit, trained_on, base_policy)


def _multipliers_elsewhere(
    interface: Interface, trained_on: Scenario, arrays: Arrays
) -> np.ndarray:
    """Return the multipliers that calibration starts from, in a scenario new to the agent.

    They are 0, except for the collision multipliers of a scenario with hidden kinds. Those follow
    the feedback and are not calibrated, so they start at the stored values, rescaled.
    """
    scenario = interface.scenario
    multipliers, channels = np.zeros(len(Limits(scenario))), scenario.sensing_channels
    if isinstance(interface, ModelFreeInterface):  # All its multipliers follow the feedback.
        limits = Limits(scenario)
        for name, part in limits.parts(multipliers, MULTIPLIER_NAMES).items():
            own = arrays.get(name, np.zeros(0))
            part[:] = own if len(own) == len(part) else own.sum() / max(len(own), 1)
    elif scenario.hidden and interface.obeys_multipliers and trained_on.sensing_channels:
        own = arrays["collision_prices"] * price_scale(scenario) / price_scale(trained_on)
        multipliers[:channels] = own if trained_on.sensing_channels == channels else own.mean()
    return multipliers


def require_suited(name: object, description: Description, scenario: Scenario) -> None:
    """Raise a `ValueError` if the stored agent's network does not fit `scenario`."""
    own = description.scenario
    traits = {
        "areas": lambda s: s.areas,
        "sensing technologies": lambda s: s.technologies,
        "previous channel states observed": lambda s: s.markov,
        "daily cycle": lambda s: s.day_amplitude > 0,
        "demand_series": lambda s: s.demand_series is not None,
        "frames": lambda s: s.frame_slots > 1,
        "hidden channels": lambda s: s.channel_kinds is not None,
        "hidden demand": lambda s: s.demand_kinds is not None,
        "a price on energy": lambda s: s.prices_energy,
        "reveal": lambda s: s.reveal,
        "deadlines in the areas": lambda s: np.flatnonzero(s.area_deadlines).tolist(),
    }
    if own.operators > 1:
        traits["operators"] = lambda s: s.operators
    if description.style == "recurrent":  # Its memory has one output per listed demand curve.
        traits["demand_kinds, with w ÷ q_max"] = lambda s: [
            (factor, round(choke / s.max_price, 9)) for factor, choke in s.demand_kinds or ()
        ]
    if description.style == ModelFreeInterface.label:
        traits |= {
            "any sensing channels": lambda s: s.sensing_channels > 0,
            "varying offers": lambda s: layout_of(s).observes("offered"),
            "observe_last_decision": lambda s: s.observe_last_decision,
            "deadlines": lambda s: s.area_deadlines.tolist(),
        }
    if issubclass(STYLES[description.style], PlainInterface):
        traits |= {
            "sensing channels": lambda s: s.sensing_channels,
            "leasing channels": lambda s: s.leasing_channels,
            "varying offers": lambda s: layout_of(s).observes("offered"),
            "observe_last_decision": lambda s: s.observe_last_decision,
            "two stages": lambda s: s.two_stage,
            "deadlines": lambda s: s.area_deadlines.tolist(),
        }
    for label, trait in traits.items():
        if trait(own) != trait(scenario):
            raise ValueError(
                f"{name} does not fit this scenario: it was trained with {label}: {trait(own)}, "
                f"and here it is {trait(scenario)}"
            )


def build_agent(
    interface: Interface,
    shape: NetworkShape,
    arrays: Arrays,
    multipliers: np.ndarray,
    provenance: Provenance | None = None,
) -> PolicyAgent:
    """Build the agent that has the weights in `arrays`, without calibrating `multipliers`."""
    from cvno_baselines.learned import model_free_network, networks, recurrent

    scenario = interface.scenario
    network: networks.nn.Module
    tracker: Tracker | None = None
    with networks.Uninitialised():
        if isinstance(interface, ModelFreeInterface):
            interface = copy.copy(interface)
            interface.scales = Scales.of(arrays)
            network = model_free_network.ModelFreeNetwork(scenario, shape["hidden"])
        elif isinstance(interface, DirectInterface):
            network = networks.DirectNetwork(scenario, shape["hidden"])
        else:
            sizes = [*interface.feature_space.shape, *shape["hidden"], *interface.choice_shape]
            network = networks.mlp(sizes, shape["activation"], shape["squash"])
        if isinstance(interface, RecurrentInterface):
            tracker = recurrent.MemoryNetwork(scenario, shape["memory"])
            networks.load_weights(tracker, _under(MEMORY, arrays))
    networks.load_weights(network, _under(WEIGHT, arrays))
    policy = BatchPolicy(functools.partial(networks.choose, network))
    transforms = transforms_of(interface, tracker, bool(updated_arrays(arrays)[WITHOUT_DEBTS]))
    return PolicyAgent(scenario, transforms, policy, multipliers, provenance=provenance)


def transforms_of(
    interface: Interface, tracker: Tracker | None = None, trained_without_debts: bool = True
) -> list[Transform]:
    """Return the transforms between the environment and a network from `cvno train`.

    `trained_without_debts` says that the debts were hidden from the network during training.
    """
    if isinstance(interface, ModelFreeInterface):
        return [WithBeliefs(interface.described.tracker), FollowingDebts(interface)]
    # Only a plain network has the debts hidden. A summary leaves them out anyway, and the direct
    # network may see them, because it can only answer a debt by holding back.
    through = ThroughInterface(
        interface, hides_debts=trained_without_debts and not interface.obeys_multipliers
    )
    tracker = tracker or tracker_of(interface.scenario, interface.base_policy)
    if tracker and interface.obeys_multipliers:
        return [WithBeliefs(tracker), through]
    return [through]


def calibrated_arrays(interface: Interface, shape: NetworkShape, arrays: Arrays) -> Arrays:
    """Return a checkpoint's arrays, with the limits' multipliers calibrated."""
    agent = build_agent(interface, shape, arrays, joined(arrays, MULTIPLIER_NAMES)).calibrate()
    multipliers = {name: getattr(agent, name) for name in MULTIPLIER_NAMES[:2] if name in arrays}
    return arrays | multipliers | {CALIBRATED: np.array(True)}


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
