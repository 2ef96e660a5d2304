"""What a release promises, as plain data: its public names, and what seeds produce.

`python tests/released/record.py` adds to the stored records whatever is new. It never changes an
entry that they hold.
"""

import dataclasses
import inspect
import json
import pkgutil
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import cvno_baselines
import cvno_gym
import cvno_gym.sb3
import cvno_train
from cvno_baselines import (
    PMC,
    AdaptivePMC,
    BestReplyPMC,
    CollisionShield,
    MatchingPMC,
    PlaceholderPMC,
    ProfilingPMC,
    RandomAgent,
    load_agent,
    versus,
)
from cvno_gym import Series, competition_v0
from own_costs import EXTRAS

STORED = Path(__file__).with_name("stored")
IDS = (
    *("CVNO-v0", "CVNO-Multi-v0", "CVNO-Markov-v0", "CVNO-TwoStage-v0"),
    *("CVNO-Hidden-v0", "CVNO-Deadline-v0"),
)
PRESETS = (
    *("paper", "multi", "markov", "daily", "correlated", "frames", "small", "large"),
    *("hidden", "deadline"),
)
INFO = (
    *("profit", "revenue", "sensing_cost", "leasing_cost", "cost", "collisions"),
    *("expected_collisions", "backlog", "arrivals", "blocked", "rate", "served"),
)


def stored(name):
    return json.loads((STORED / name).read_text("utf-8"))


def parameters(function):
    """Return the name, kind and default of each parameter. A function is known by its name."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _text(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _text(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def outline(thing):
    """Return how a function or class is called, and the same for each member of a class."""
    if not inspect.isclass(thing):
        return {"": parameters(thing)}
    members = {} if issubclass(thing, Exception) else {"": parameters(thing)}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("cvno_")]
    for name in {name for base in ours for name in vars(base) if not name.startswith("_")}:
        member = getattr(thing, name)
        members[name] = parameters(member) if callable(member) else None
    for field in dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ():
        members[field.name] = None
    return {name: members[name] for name in sorted(members) if not name.startswith("_")}


def public_names():
    """Return each name by its path. One that has moved keeps the path that it was released at."""
    packages = cvno_gym, cvno_baselines, cvno_train
    things = [getattr(package, name) for package in packages for name in package.__all__]
    things += cvno_gym.sb3.SB3VecEnv, *(getattr(competition_v0, n) for n in competition_v0.__all__)
    released = {pkgutil.resolve_name(path): path for path in stored("names.json")}
    return {
        released.get(thing, f"{thing.__module__}:{thing.__name__}"): partial(outline, thing)
        for thing in things
    }


def fingerprint(values):
    """Return a sum that changes with each entry, and with their order."""
    flat = np.ravel(values).astype(float)
    return float(f"{flat @ (1.5 + np.sin(np.arange(len(flat)))):.12g}")


def play(env_id, keywords, make_agent=None):
    """Return fingerprints of two episodes of 40 steps, under an agent or under fixed actions."""
    if keywords.get("scenario") == "duopoly":
        field = (MatchingPMC, BestReplyPMC)
        alike = competition_v0.parallel_env(**keywords)
        env = versus([kind(alike, constants=(110, 0.6, 0.5, 0)) for kind in field], **keywords)
    else:
        env = gym.make(env_id, **keywords)
    agent = make_agent and make_agent(env)
    size, steps = env.action_space.shape[0], []
    for seed, options in ((7, None), (None, {"backlog": 60, "collision_debt": 1.5})):
        (observation, _), state = env.reset(seed=seed, options=options), None
        for step in range(40):
            action = (1.2 * np.sin((step + 2) ** 2 * np.arange(1, size + 1))).astype(np.float32)
            if agent:
                action, state = agent.predict(observation, state)
            observation, reward, *_, info = env.step(action)
            steps.append((action, observation, reward, np.hstack([info[key] for key in INFO])))
    return [fingerprint(part) for part in zip(*steps, strict=True)]


def trajectories():
    places = {env_id: (env_id, {}) for env_id in IDS}
    places |= {preset: (IDS[0], {"scenario": preset}) for preset in PRESETS}
    agents = {
        name: getattr(cvno_baselines, name)
        for name in ("PMC", "MPMC", "PMCPlus", "LeaseOnly", "FixedPrice", "RandomAgent")
    }
    agents["warm PMC"] = partial(PMC, warm_start=True)
    agents["shield"] = lambda env: CollisionShield(RandomAgent(env), env, 2)
    cases = {
        f"{name} on {place}": (*places[place], agents[name]) for place in places for name in agents
    }
    cases |= {f"{i} as {preset}": (i, {"scenario": preset}) for i in IDS for preset in PRESETS}
    cases |= places
    cases["penalties"] = IDS[1], {"collision_penalty": 3, "backlog_penalty": 0.1}
    cases["drift"] = IDS[1], {"reward": "drift_plus_penalty", "V": 20}
    cases["Algorithm 4"] = IDS[1], {"allocator": "longest_queue", "leasing_availability": 0.7}
    adaptive = partial(AdaptivePMC, constants=(50, 0.2, 0.1, 0), exploration=0.75)
    cases["AdaptivePMC on hidden"] = IDS[4], {"areas": 2}, adaptive
    cases["AdaptivePMC on revealed"] = IDS[4], {"areas": 2, "reveal": True}, adaptive
    for controller in (PlaceholderPMC, AdaptivePMC):
        tuned = partial(controller, constants=(82, 0.6, 0.5, -0.2))
        cases |= {f"{controller.__name__} on {i}": (i, {}, tuned) for i in IDS[:4]}
    heeding = partial(PlaceholderPMC, constants=(70, 1.4, 1.8, -0.3, 80, 1.6, 1.8, 0.4, 1))
    cases["PlaceholderPMC on deadline"] = IDS[5], {}, heeding
    slopes = (-0.1, -0.4, 0), (0.4, 0.2, 0.1), (0.3, 0.1, 0.1), (0.1, -0.1, 0)
    following = partial(adaptive, slopes=slopes)
    cases["AdaptivePMC with slopes"] = IDS[4], {"day_amplitude": 0.5}, following
    cases["drop penalty"] = IDS[5], {"deadlines": (3, 1), "drop_penalty": 2}
    series = {
        "demand_series": Series(np.arange(18).reshape(9, 2) / 9, 3),
        "leasing_price_series": Series([0.5, 2, 1, 3]),
        "gain_series": Series(np.arange(50) / 5, 2),
    }
    cases["series"] = IDS[1], series | {"observe_last_decision": True}
    cases["extra costs"] = IDS[1], EXTRAS
    surcharged = partial(PlaceholderPMC, constants=(82, 0.6, 0.5, -0.2), surcharges=(0.2, 0.4))
    cases["PlaceholderPMC with extra costs"] = IDS[0], EXTRAS, surcharged
    for i in (IDS[1], IDS[3]):
        cases[f"energy on {i}"] = i, {"energy_price": 4}
        cases[f"PMC with energy on {i}"] = i, {"energy_price": 4}, PMC
    cases["duopoly"] = None, {"scenario": "duopoly"}
    profiling = partial(ProfilingPMC, constants=(110, 0.4, 0.5, 0), softness=(0.4, -0.2))
    cases["ProfilingPMC"] = None, {"scenario": "duopoly", "operators": 3, "areas": 2}, profiling
    for name in cvno_baselines.shipped_agents():
        if "duopoly" in name:
            cases[name] = None, {"scenario": "duopoly"}, partial(load_agent, name)
            continue
        preset = next((word for word in name.split("-") if word in PRESETS), "paper")
        for i in (IDS[0], IDS[3]):
            cases[f"{name} on {i}"] = i, {"scenario": preset}, partial(load_agent, name)
    return {name: partial(play, *case) for name, case in cases.items()}


def extend(name, makers):
    record = stored(name) if (STORED / name).exists() else {}
    record |= {key: make() for key, make in makers.items() if key not in record}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    extend("names.json", public_names())
    extend("trajectories.json", trajectories())
