"""What a release promises, as plain data: what seeds produce.

`python tests/released/record.py` adds to the stored records whatever is new. It never changes an
entry that they hold.
"""

import json
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import cvno_baselines
from cvno_baselines import (
    PMC,
    AdaptivePMC,
    BestReplyPMC,
    CollisionShield,
    FixedPrice,
    LeaseOnly,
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
            info["cost"] = info["collisions"].sum()  # That is what the records have in its place.
            steps.append((action, observation, reward, np.hstack([info[key] for key in INFO])))
    return [fingerprint(part) for part in zip(*steps, strict=True)]


def trajectories():
    places = {env_id: (env_id, {}) for env_id in IDS}
    places |= {preset: (IDS[0], {"scenario": preset}) for preset in PRESETS}
    agents = {
        name: partial(getattr(cvno_baselines, name), V=100, warm_start=False)
        for name in ("PMC", "MPMC", "PMCPlus")
    }
    agents["LeaseOnly"] = partial(LeaseOnly, V=100)
    agents |= {"FixedPrice": FixedPrice, "RandomAgent": RandomAgent}
    agents["warm PMC"] = partial(PMC, V=100)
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
        cases[f"PMC with energy on {i}"] = i, {"energy_price": 4}, agents["PMC"]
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
    extend("trajectories.json", trajectories())
