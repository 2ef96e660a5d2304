"""`compare`, `curves` and `train`: the commands of those names, as functions."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym

from cvno_baselines.environment import backlog_penalty_for, penalty_of, rivals_of
from cvno_baselines.simulation.display import ignore_missing_backend
from cvno_baselines.wrappers.stack.effects import refuse_wrappers
from cvno_gym import Scenario, scenario_of
from cvno_gym.guards.checks import is_list
from cvno_gym.guards.scenario_fields import ENERGY_NAMES, TAKEN_NAMES
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import FIELDS
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.outcome import Comparison, failures_of, run_comparison
from cvno_train.comparison.plan import Request, StudyAxis, plan_points
from cvno_train.comparison.run import Options
from cvno_train.learning_curves.outcome import Curves, Folder, make_curves
from cvno_train.loading.pickled import Wrappers
from cvno_train.system import console
from cvno_train.system.calls import python_call
from cvno_train.training.session import open_folder, train_to_the_end
from cvno_train.training.settings import Settings

ignore_missing_backend()  # Before Stable-Baselines3 imports Matplotlib.


def compare(
    agents: Mapping[str, object] | None = None,
    env: ScenarioSource | None = None,
    backlog_penalty: float | None = None,
    *,
    vary: Mapping[str, StudyAxis] | None = None,
    frozen: bool = False,
    seeds: int | Sequence[int] | None = None,
    burn_in: int | None = None,
    slots: int | None = None,
    max_slots: int | None = None,
    quick: bool = False,
    shield: float | None = None,
    shipped: bool = True,
    trust_pickles: bool = False,
    wrappers: Wrappers | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    control_variates: bool | None = None,
    baselines: Sequence[str] | None = None,
) -> Comparison:
    """Rank the baselines and your agents in steady state, on the same seeds.

    The keywords are the flags of `cvno compare`.

    Args:
        agents: By name: an agent, a class or a function of `env` that makes one, a run folder, a
            sweep's folder, a shipped agent's name, or an earlier `results.json`. A saved model
            of Stable-Baselines3 is its `.zip`, or a pair of that and its `VecNormalize` file. A
            list holds the training seeds of one learner, which get one more row together.
        env: An environment or a scenario. By default the first trained agent's scenario, or else
            the paper's. A policy of yours plays behind its wrappers, as in `evaluate`. The runs of
            a sweep each play their own scenario and penalty.
        backlog_penalty: c in the score. By default the environment's, if that is not 0; else the
            first trained agent's; else 0.1.
        vary: Makes a study, as in `{"max_power": [2, 4, 8]}`. A key is a field of the scenario,
            "scenario", "env" or "backlog_penalty". It may also be a name of your own, with a
            scenario for each of its values: `{"delay limit": {1.5: strict, 3: loose}}`.
        frozen: Makes the study zero-shot. Every agent and baseline is made, tuned and calibrated
            once, for `env` and `backlog_penalty`, and plays each value unchanged.
        seeds: How many of the evaluation seeds to play, or the seeds themselves. By default 64, or
            32 with several operators.
        burn_in: The slots per seed that are played before measuring. By default 3,000.
        slots: The measured slots per seed. By default 3,000, or 20,000 without control variates,
            and fewer in a slow scenario.
        max_slots: The most slots per seed to play while it is unclear whether an agent keeps the
            limits. By default 16 × the `slots` that you give, or else up to 320,000.
        quick: Gives rough results, from short runs and short tuning.
        shield: Puts your agents behind a `CollisionShield` with this allowance.
        shipped: Whether the shipped agents for this scenario and penalty play too.
        trust_pickles: Allows `.zip` files and RL Zoo folders, which can run any code.
        wrappers: For `.zip` files: a function that wraps an environment as in their training, or
            "none" for models that had no wrapper.
        workers: The number of local threads. By default one per core.
        scheduler: The address of a Dask scheduler, to use in place of local threads.
        cache: Whether to read and write the cache of tuned parameters and results.
        out: A folder for the report. By default nothing is written.
        control_variates: Whether to take the luck of the draws out of the means, as in `evaluate`.
            By default it is, unless earlier results that join have uncorrected means.
        baselines: The names of the baselines that play, as in `["PMC"]`. By default all do. PMC
            always plays, or with several operators the field of rivals.
    """
    arguments = dict(locals())
    if not isinstance(agents, Mapping | None):
        raise TypeError('agents must map names to agents, as in {"mine": agent}')
    sources = ((str(name), agent) for name, agent in (agents or {}).items())
    entries = Entries.read(sources, trust_pickles, wrappers, env)
    _check_axes(vary or {})
    penalty = backlog_penalty
    if penalty is None and penalty_of(env):
        penalty = penalty_of(env)
    request = Request(vary or {}, penalty, partial(_scenario, env), env is not None, frozen)
    points = plan_points(entries, request)
    options = Options._make(arguments[name] for name in Options._fields)
    comparison = run_comparison(points, entries, options, out, python_call(compare, arguments))
    if failures := failures_of(comparison):
        warnings.warn(failures, stacklevel=2)
    return comparison


def curves(
    learners: Mapping[str, Folder | Sequence[Folder]],
    env: ScenarioSource | None = None,
    *,
    out: Folder | None = None,
) -> Curves:
    """Draw the learning curves of logged runs, and give their regret against the best controller.

    Args:
        learners: By name, the folder of a `LearningLog` or a run folder, or a list of such folders
            with one for each training seed. All must be of one task.
        env: The environment or scenario that was played. It is needed only if the scenario has
            functions of your own, or if the rivals are not this package's controllers.
        out: A folder for the report. By default nothing is written.
    """
    call = python_call(curves, locals())
    if not isinstance(learners, Mapping) or not learners:
        raise TypeError('learners must map names to folders, as in {"mine": "logs/mine"}')
    folders = {
        str(name): [own] if isinstance(own, str | os.PathLike) else list(own)
        for name, own in learners.items()
    }
    return make_curves(folders, env, out, call)


def train(
    env: ScenarioSource | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **settings: Any,
) -> Path:
    """Train an agent, and return its run folder, which `load_agent` and `compare` take.

    Calls in several threads take turns, because Stable-Baselines3 draws from global random
    generators. One process at a time may train a folder, and one that cannot be locked is refused.

    A checkpoint is saved every 20 seconds and on Ctrl-C. A resumed run keeps its step count,
    optimisers and multipliers, and plays fresh episodes. SAC's replay buffer is not saved, and
    fills for 10,000 steps before updates go on. If a finished run has lost `best.npz`, resuming
    makes it again from the checkpoint.

    Args:
        env: An environment or a scenario, by default the paper's. It gives the default
            `backlog_penalty`. Training brings its own wrappers, and refuses any of yours. An
            environment from `versus` gives the rivals, in training and in validation.
        out: The run folder. By default one under `runs/`, named after the settings.
        resume: Continues the run in `out`, with the run's own settings.
        overwrite: Replaces a run that is already in `out`.
        **settings: The other flags of `cvno train`, as in `policy="direct", steps=1_000_000`.
    """
    refuse_wrappers(env, "train")
    if isinstance(settings.get("rivals"), os.PathLike):
        settings["rivals"] = os.fspath(settings["rivals"])
    if rivals_of(env) and settings.get("rivals"):
        raise ValueError("the environment from versus has its rivals already: leave out rivals")
    if not resume or penalty_of(env):
        settings["backlog_penalty"] = backlog_penalty_for(env, settings.get("backlog_penalty"))
    given, scenario = Settings(**settings), None if env is None else scenario_of(env)
    command = python_call(train, locals())
    folder = open_folder(out, scenario, given, command, resume, overwrite, rivals_of(env))
    train_to_the_end(folder)
    console.err.print(f"{folder.path}: {folder.summary()}.")
    return folder.path


def _check_axes(vary: Mapping[str, StudyAxis]) -> None:
    for name, values in vary.items():
        if not (is_list(values) or isinstance(values, Mapping)) or not len(values):
            raise ValueError(f"vary must give {name} a list of values, not {values!r}")
        if isinstance(values, Mapping) and name in {
            *FIELDS,
            *TAKEN_NAMES,
            *ENERGY_NAMES,
            "scenario",
            "env",
        }:
            raise ValueError(
                f"in vary, {name!r} is the name of a field or a figure: give a field a list of "
                "values, or give these scenarios a new name, such as 'delay limit'"
            )
    whole = [n for n in vary if n in ("scenario", "env") or isinstance(vary[n], Mapping)]
    if len(whole) > 1 and set(whole) != {"scenario", "env"}:
        raise ValueError(f"in vary, {whole[0]!r} and {whole[1]!r} both give the scenario")


def _scenario(
    env: ScenarioSource | None, usual: Scenario | None, changes: dict[str, Any]
) -> Scenario:
    if "env" in changes:
        env = gym.make(changes.pop("env"))
    base = changes.pop("scenario", (usual or "paper") if env is None else env)
    return scenario_of(base).replace(**changes)
