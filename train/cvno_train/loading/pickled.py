"""Agents from a Stable-Baselines3 `.zip` or an RL Zoo run folder.

Both hold pickles, so `load` runs whatever code their author put there. `own_scenario` imports any
module that the folder names. Only `is_pickled` is safe on untrusted files.

A Zoo folder names its wrappers. A `.zip` does not, so they come from a function of the user's. A
model is refused if something that its policy saw was not saved: the statistics of Gymnasium's
`NormalizeObservation`, or the prices that `ChannelFeatures` showed under `LagrangianReward`.

Another model's statistics would give a wrong score. So a `.pkl` must be known as its model's by
where it lies, or else give the observation that the model saw last.
"""

import inspect
import pickle
import pkgutil
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import gymnasium as gym
import numpy as np

from cvno_baselines import wrapped_agent
from cvno_baselines.agent import require_fit
from cvno_baselines.environment import first_scenario, layers
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.to_agent import needs_statistics, shows_learned_prices
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import Scenario, scenario_of
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.optional_dependency import needs_extra
from cvno_train.loading.importing import imported

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

Env = TypeVar("Env")
Wrappers = Callable[..., Any]
"""A function that wraps the environment that it is given, or that makes a wrapped one."""
_PURPOSE = "a model of Stable-Baselines3"
_ESSENTIAL_IS_LEFT_OUT = r"Could not deserialize object (\w+_space|_last\w*_obs|policy_kwargs)"


def is_pickled(path: Path) -> bool:
    return path.suffix == ".zip" or _zoo_settings(path) is not None


def own_scenario(path: Path) -> Scenario | None:
    """Return the scenario that a Zoo run was trained on. A `.zip` does not record one."""
    if (settings := _zoo_settings(path)) is None:
        return None
    arguments, config = _read_yaml(settings / "args.yml"), _read_yaml(settings / "config.yml")
    keywords = config.get("env_kwargs", arguments.get("env_kwargs")) or {}
    try:
        return scenario_of(gym.make(arguments["env"], **keywords))
    except (gym.error.Error, TypeError, ValueError, OSError) as error:
        raise ValueError(f"{path}: its environment cannot be made again: {error}") from error


def load(
    path: Path, statistics: Path | None, wrappers: Wrappers | str | None, scenario: Scenario
) -> PolicyAgent:
    """Load a model as an agent for `scenario`. `statistics` is the file of its `VecNormalize`."""
    own, settings = own_scenario(path), _zoo_settings(path)
    if own and own.operators == 1:  # An agent that was trained alone ignores any rivals.
        scenario = scenario.replace(operators=1)
    try:
        require_fit(SimpleNamespace(scenario=own), scenario)
        if settings is None:
            model = _LoadedModel(path)
            env = _zip_env(model, statistics, wrappers, scenario)
        else:
            model = _LoadedModel(path / f"{settings.name}.zip")
            env = _zoo_env(model, settings, statistics, scenario)
        if _spaces(env) != _spaces(model.policy):
            _refuse("its spaces are not those of this scenario and its wrappers")
        return wrapped_agent(model.policy, env)
    except (ValueError, ImportError, FileNotFoundError) as error:
        raise ValueError(f"{path}: {error}") from error


class _LoadedModel:
    """The policy in a `.zip` of any algorithm, with the last observations that it saw."""

    def __init__(self, path: Path) -> None:
        with needs_extra("train", _PURPOSE):
            from stable_baselines3.common.save_util import load_from_zip_file

        if not path.is_file():
            raise ValueError(f"there is no file {path.name}")
        schedules = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"))
        with _unpickling(path), warnings.catch_warnings():
            warnings.filterwarnings("error", _ESSENTIAL_IS_LEFT_OUT)
            data, weights, _ = load_from_zip_file(path, custom_objects=schedules, device="cpu")
        if not data or "policy_class" not in data:
            raise ValueError(f"this is not {_PURPOSE}, or its policy's class is missing here")
        keywords = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        kind = data["policy_class"]
        if {"lr_schedule", "kwargs"} & inspect.signature(kind).parameters.keys():  # ARS has none.
            keywords["lr_schedule"] = lambda _: 0.0
        self.policy = kind(data["observation_space"], data["action_space"], **keywords)
        self.policy.load_state_dict(weights["policy"])
        self.path = path.resolve()
        self.last_seen: Any = data.get("_last_obs")
        self.last_original = data.get("_last_original_obs")
        self.needs_statistics = needs_statistics(data)


def _zip_env(
    model: _LoadedModel,
    statistics: Path | None,
    wrappers: Wrappers | str | None,
    scenario: Scenario,
) -> "VecEnv":
    """Make the environment of a `.zip`: the scenario, the user's wrappers, and any normaliser."""
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

    env = _behind(wrappers, scenario)
    envs = env if isinstance(env, VecEnv) else _vectorised(env)
    if statistics and isinstance(envs, VecNormalize):  # The saved one takes its place.
        envs = envs.venv
    _require_saved(envs)
    normaliser: Any = _read_normaliser(statistics) if statistics else None
    moments = normaliser.obs_rms if normaliser is not None and normaliser.norm_obs else None
    if moments and model.last_original is None:
        raise ValueError("it was not trained under VecNormalize: leave the statistics out")
    namesake = model.path.with_suffix(".pkl")
    if normaliser is None and model.needs_statistics:
        raise ValueError("it was trained under VecNormalize: give that .pkl after the .zip")
    if normaliser is None and namesake.exists():
        raise ValueError(
            f"{namesake.name} lies beside it: give that .pkl after the .zip, or if it is not the "
            "model's VecNormalize, rename it"
        )
    if moments and statistics and not _lie_together(model.path, statistics.resolve()):
        shown = normaliser.normalize_obs(normaliser.old_obs)
        if not np.array_equal(shown, model.last_seen):
            raise ValueError(
                f"{statistics} may be another model's, since it does not give the observation that "
                f"this one saw last: if it is the right file, copy it to {namesake}"
            )
    if wrappers is None:
        _require_unwrapped(model, moments, scenario)
    return envs if normaliser is None else _normalised(envs, normaliser)


def _lie_together(model: Path, statistics: Path) -> bool:
    """Whether the files have one name, as `CheckpointCallback` gives too, or their own folder."""
    if model.parent != statistics.parent:
        return False
    if statistics.stem in (model.stem, re.sub(r"(\d+_steps)$", r"vecnormalize_\1", model.stem)):
        return True
    return {*model.parent.glob("*.zip"), *model.parent.glob("*.pkl")} == {model, statistics}


def _behind(wrappers: Wrappers | str | None, scenario: Scenario) -> Any:
    """Return the environment that a user's function makes, or wraps around that of `scenario`."""
    if wrappers is None or wrappers == "none":
        return plain_env(scenario)
    wrap: Any = imported(wrappers) if isinstance(wrappers, str) and ":" in wrappers else wrappers
    if not callable(wrap):
        raise ValueError(f"--wrappers takes MODULE:FUNCTION or none, not {wrappers!r}")
    first = next(iter(inspect.signature(wrap).parameters.values()), None)
    takes_an_env = first and (first.name == "env" or first.default is first.empty)
    env = wrap(plain_env(scenario)) if takes_an_env else wrap()
    if not hasattr(env, "step"):
        raise ValueError(f"the function of --wrappers must return an environment, not {env!r}")
    if training_scenario(first_scenario(env)) != training_scenario(scenario):
        raise ValueError(
            "the function of --wrappers makes an environment of another scenario: choose that "
            "scenario, or have the function wrap the env that it is given"
        )
    return env


def _require_unwrapped(model: _LoadedModel, moments: Any, scenario: Scenario) -> None:
    """Refuse a model whose last observations do not show that it had the environment's own."""
    layout = layout_of(scenario)
    seen = model.last_seen if moments is None else model.last_original
    if _spaces(model.policy) != (layout.observation_space(), layout.action_space()):
        _refuse("its spaces are not those of this scenario")
    if seen is None or not all(row in layout.observation_space() for row in seen):
        _refuse("it was not shown the environment's own observations")
    debts = seen[:, layout.debts] if moments is None else moments.mean[layout.debts]
    if debts.size and not debts.any():
        _refuse("it does not show whether LagrangianReward hid the collision debts")


def _require_saved(envs: "VecEnv") -> None:
    if any("obs_rms" in vars(layer) for layer in layers(envs)):
        raise ValueError("a normaliser among its wrappers has lost its statistics")
    if any(map(shows_learned_prices, layers(envs))):
        raise ValueError("the collision prices that ChannelFeatures showed were not saved")


def _zoo_env(
    model: _LoadedModel, settings: Path, statistics: Path | None, scenario: Scenario
) -> "VecEnv":
    from stable_baselines3.common.vec_env import VecFrameStack

    arguments, config = _read_yaml(settings / "args.yml"), _read_yaml(settings / "config.yml")
    single = _wrapped(plain_env(scenario), config.get("env_wrapper"))
    env = _wrapped(_vectorised(single), config.get("vec_env_wrapper"))
    _require_saved(env)
    if config.get("normalize") or (statistics and arguments.get("trained_agent")):
        env = _normalised(env, _read_normaliser(statistics or settings / "vecnormalize.pkl"))
    elif arguments.get("trained_agent"):
        raise ValueError("it continues another run, and may have its normaliser: give that .pkl")
    elif statistics:
        raise ValueError("it was not trained under VecNormalize: leave the statistics out")
    return VecFrameStack(env, config["frame_stack"]) if config.get("frame_stack") else env


def _wrapped(env: Env, entries: object) -> Env:
    """Apply the Zoo's wrapper or list of them. Each is a name, or maps its name to keywords."""
    for entry in entries if isinstance(entries, list) else filter(None, [entries]):
        [(name, keywords)] = entry.items() if isinstance(entry, dict) else [(entry, {})]
        env = pkgutil.resolve_name(name)(env, **keywords)
    return env


def _vectorised(env: gym.Env) -> "VecEnv":
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([lambda: env])


def _normalised(envs: "VecEnv", normaliser: "VecNormalize") -> "VecEnv":
    if normaliser.observation_space != envs.observation_space:
        raise ValueError("the statistics are of other observations")
    normaliser.set_venv(envs)
    return normaliser


def _read_normaliser(path: Path) -> "VecNormalize":
    from stable_baselines3.common.vec_env import VecNormalize

    with _unpickling(path):
        normaliser = pickle.loads(path.read_bytes())
    if not isinstance(normaliser, VecNormalize):
        raise ValueError(f"{path.name} is not a saved VecNormalize")
    return normaliser


@contextmanager
def _unpickling(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A pickle can raise anything.
        raise ValueError(
            f"{path.name} cannot be unpickled ({str(error).rpartition('Exception: ')[2]}). It may "
            "need the modules, and the version of NumPy, that it was saved with"
        ) from error


def _zoo_settings(path: Path) -> Path | None:
    """Return the folder `ID` in which a Zoo run keeps its settings, beside `ID.zip`."""
    folders = (file.parent for file in sorted(path.glob("*/args.yml")))
    return next((folder for folder in folders if (folder / "config.yml").is_file()), None)


def _read_yaml(path: Path) -> dict[str, Any]:
    """Read the Zoo's settings: an ordered dict with Python's tags. A class becomes its name."""
    with needs_extra("train", "a folder of RL Zoo"):
        import yaml

    class Loader(yaml.SafeLoader):
        pass

    def untagged(loader: Loader, tag: str, node: yaml.Node) -> object:
        if isinstance(node, yaml.SequenceNode):
            entries = loader.construct_sequence(node, deep=True)
            if tag.endswith("OrderedDict"):
                return dict(*entries)
            if tag == "tuple":
                return entries
        return tag.partition(":")[2]

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", untagged)
    try:
        return dict(yaml.load(path.read_bytes(), Loader))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold the settings of RL Zoo") from error


def _spaces(owner: "gym.Env | VecEnv | BasePolicy") -> tuple[gym.Space, gym.Space]:
    return owner.observation_space, owner.action_space


def _refuse(reason: str) -> NoReturn:
    raise ValueError(
        f"{reason}. Name the function that wraps its environment as in training, with --wrappers "
        "MODULE:FUNCTION (in Python, wrappers=function), or give --wrappers none if it had none"
    )
