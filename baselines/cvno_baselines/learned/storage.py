"""Agents on disk: a folder with `run.json`, and weights in `.npz` files. Nothing is a pickle."""

import copy
import functools
import hashlib
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.frozen import unchanged
from cvno_baselines.learned.interfaces import (
    INTERFACES,
    DirectInterface,
    Interface,
    PlainInterface,
    RecurrentInterface,
)
from cvno_baselines.learned.model_free import (
    MODEL_FREE_INTERFACES,
    MODEL_FREE_POLICIES,
    FollowingDebts,
    ModelFreeInterface,
    Scales,
)
from cvno_baselines.learned.old_formats import updated_arrays, updated_shape
from cvno_baselines.learned.policy_agent import BatchPolicy, PolicyAgent, Provenance
from cvno_baselines.learned.tracking import Tracker, tracker_of
from cvno_baselines.learned.transforms import ThroughInterface, Transform, WithBeliefs
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES, Limits, joined
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.simulation.units import packet_unit, price_scale
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import ScenarioSource, hint, layout_of, one_of, scenario_from_dict

FORMAT_VERSION = 6
"""The version of the run folder's format. `old_formats.py` says how earlier ones differ."""
DESCRIPTION, BEST, LAST = "run.json", "best.npz", "last.npz"
SHIPPED = Path(__file__).parent / "shipped"

_CALIBRATED, _WEIGHT = "calibrated", "network."
_WITHOUT_DEBTS, _MEMORY = "trained_without_debts", "memory."
_STYLES = INTERFACES | {kind.label: kind for kind in MODEL_FREE_INTERFACES.values()}


Arrays = dict[str, np.ndarray]


class NetworkShape(TypedDict, total=False):
    """What a loader needs to know of an agent's networks."""

    hidden: list[int]
    activation: str
    squash: bool
    memory: int
    packet_unit: float
    anchored: bool  # whether the agent's file holds a `BasePolicy`


@dataclass(frozen=True)
class Description:
    """What `run.json` says about its agent."""

    style: str
    network: NetworkShape
    scenario: Scenario
    backlog_penalty: float


def shipped_agents() -> list[str]:
    """Return the names of the agents that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{DESCRIPTION}"))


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
            on_lagrangian=True,
            calibrated_anew=not as_trained
            and interface.obeys_multipliers
            and bool(len(multipliers)),
        )
        agent = build_agent(interface, description.network, arrays, multipliers, provenance)
        if as_trained and (arrays[_CALIBRATED] or not calibrate):
            return agent
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{path} does not match its {DESCRIPTION}: {error}") from error
    return agent.calibrate()


def _interface(description: Description, arrays: Arrays, scenario: Scenario) -> Interface:
    """Return the agent's interface, rescaled to the prices and queue lengths of `scenario`."""
    trained_on, base_policy = description.scenario, None
    if description.style in MODEL_FREE_POLICIES:  # It is not told how the scenarios differ.
        return _STYLES[description.style](scenario, trained_on=trained_on)
    packets = packet_unit(scenario) / packet_unit(trained_on)
    if description.network["anchored"]:
        base_policy = BasePolicy.of(arrays, trained_on)
        money = price_scale(scenario) / price_scale(trained_on)
        base_policy = base_policy._replace(params=base_policy.params.scaled(money, packets))
    unit = description.network["packet_unit"] * packets
    return _STYLES[description.style](scenario, unit, trained_on, base_policy)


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
    misfit = _misfit(description, scenario)
    if misfit:
        raise ValueError(f"{name} does not fit this scenario: it was trained {misfit}")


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
            networks.load_weights(tracker, _under(_MEMORY, arrays))
    networks.load_weights(network, _under(_WEIGHT, arrays))
    policy = BatchPolicy(functools.partial(networks.choose, network))
    transforms = transforms_of(interface, tracker, bool(updated_arrays(arrays)[_WITHOUT_DEBTS]))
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


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def agent_arrays(
    weights: Arrays, multipliers: Arrays, calibrated: bool, memory: Arrays | None = None
) -> Arrays:
    """Return what an agent's `.npz` file holds."""
    named = {_WEIGHT + name: array for name, array in weights.items()}
    named |= {_MEMORY + name: array for name, array in (memory or {}).items()}
    named |= {name: np.array(multipliers[name]) for name in MULTIPLIER_NAMES if name in multipliers}
    return named | {_CALIBRATED: np.array(calibrated), _WITHOUT_DEBTS: np.array(True)}


def calibrated_arrays(interface: Interface, shape: NetworkShape, arrays: Arrays) -> Arrays:
    """Return a checkpoint's arrays, with the limits' multipliers calibrated."""
    agent = build_agent(interface, shape, arrays, joined(arrays, MULTIPLIER_NAMES)).calibrate()
    multipliers = {name: getattr(agent, name) for name in MULTIPLIER_NAMES[:2] if name in arrays}
    return arrays | multipliers | {_CALIBRATED: np.array(True)}


def find_weights(name_or_run_dir: str | os.PathLike[str]) -> Path:
    names, path = shipped_agents(), Path(name_or_run_dir)
    if isinstance(name_or_run_dir, str) and name_or_run_dir in names:
        if (path / DESCRIPTION).exists():
            raise ValueError(
                f"{name_or_run_dir!r} is both a shipped agent and a run folder here: "
                f"write ./{name_or_run_dir} for the folder, or rename it"
            )
        return SHIPPED / name_or_run_dir / BEST
    if path.is_file():
        return path
    if (path / BEST).is_file():
        return path / BEST
    if path.is_dir():
        raise ValueError(f"{path} has no {BEST}: it is not a run folder, or has no checkpoint yet")
    raise ValueError(
        f"{os.fspath(path)!r} is neither a run folder nor a shipped agent ({', '.join(names)})"
        + hint(path, names)
    )


def read_json(path: Path) -> dict[str, Any]:
    """Read a run folder's JSON file, of a format version that this release knows."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except FileNotFoundError:
        raise ValueError(f"{path.parent} is not a run folder: it has no {path.name}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade cvno-gym"
        )
    return content


def read_description(folder: Path) -> Description:
    content = read_json(folder / DESCRIPTION)
    try:
        return Description(
            style=one_of("policy", content["settings"]["policy"], _STYLES),
            network=updated_shape(content["network"]),
            scenario=scenario_from_dict(content["scenario"]),
            backlog_penalty=content["settings"]["backlog_penalty"],
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{folder / DESCRIPTION} is damaged: {error!r}") from None


def read_arrays(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        if all(np.isfinite(array).all() for array in arrays.values()):
            return arrays
    except (ValueError, EOFError, TypeError, AttributeError, zipfile.BadZipFile):
        pass
    raise ValueError(f"{path} is damaged, or is not an archive of plain, finite numbers")


def _misfit(description: Description, scenario: Scenario) -> str | None:
    """Describe the first trait in which `scenario` does not fit the agent, or return `None`."""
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
    if issubclass(_STYLES[description.style], PlainInterface):
        traits |= {
            "sensing channels": lambda s: s.sensing_channels,
            "leasing channels": lambda s: s.leasing_channels,
            "varying offers": lambda s: layout_of(s).observes("offered"),
            "observe_last_decision": lambda s: s.observe_last_decision,
            "two stages": lambda s: s.two_stage,
            "deadlines": lambda s: s.area_deadlines.tolist(),
        }
    for name, trait in traits.items():
        if trait(own) != trait(scenario):
            return f"with {name}: {trait(own)}, and here it is {trait(scenario)}"
    return None
