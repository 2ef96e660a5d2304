"""`cvno render`."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import tyro

from cvno_baselines import PMC, FixedPrice, LeaseOnly, PMCPlus, RandomAgent
from cvno_baselines.agent import Agent, seated
from cvno_baselines.simulation.lengths import MOST_SLOTS
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import Scenario
from cvno_gym.inner import Range
from cvno_train import console, outputs
from cvno_train.agents import name_and_source, spec_of
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.importing import USER_FAILURES, describe_failure
from cvno_train.steps import Steps

_BASELINES: dict[str, Callable[[Scenario, float | None], Agent]] = {
    "pmc": PMC,
    "pmc-cold": partial(PMC, warm_start=False),
    "pmc-plus": PMCPlus,
    "lease-only": LeaseOnly,
    "fixed-price": lambda scenario, V: FixedPrice(scenario),
    "random": lambda scenario, V: RandomAgent(scenario),
}


@dataclass(frozen=True, kw_only=True)
class Render:
    """Save a GIF of an agent at work. Among several operators, it plays against itself."""

    agent: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="AGENT")] = "pmc"
    """pmc, pmc-cold, pmc-plus, lease-only, fixed-price, random, a shipped agent, a run folder, or
    MODULE:OBJECT."""
    out: Path = Path("results/agent.gif")
    """The file to write."""
    slots: int = 60
    """How many slots to show."""
    burn_in: int = 5000
    """Slots to play first, so that the collision budgets mean something."""
    V: float | None = None
    """A controller's weight on profit. By default the one that scores best."""
    trust_pickles: bool = False
    """Load a .zip file or an RL Zoo folder. They are pickles, which can run any code."""
    seed: int = 0
    """The seed of the episode."""
    fps: float = 5.0
    """Frames per second."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        from PIL import Image

        Range(1, 2000).integer("--slots", self.slots)
        Range(0, MOST_SLOTS).integer("--burn-in", self.burn_in)
        Range(0).integer("--seed", self.seed)
        Range(0.1, 50).number("--fps", self.fps)
        if self.out.suffix.lower() != ".gif":
            raise ValueError(f"--out must name a .gif file, not {self.out}")
        baseline = _BASELINES.get(self.agent.lower())
        if baseline:
            scenario = self.network.resolved()
            agent = baseline(scenario, self.V)
        else:
            spec = spec_of(*name_and_source(self.agent), self.trust_pickles)
            scenario = self.network.resolved(spec.scenario)
            spec.check(scenario)
            agent = seated(spec.make(scenario), scenario)
        path = outputs.prepare(self.out.parent, [self.out.name]) / self.out.name

        env = plain_env(scenario, [agent], render_mode="rgb_array")
        per_slot = 2 if scenario.two_stage else 1
        (observation, _), memory, frames = env.reset(seed=self.seed), None, []
        with Steps((self.burn_in + self.slots) * per_slot) as steps:
            for step in range((self.burn_in + self.slots) * per_slot):
                starts = np.array([step == 0])
                try:
                    action, memory = agent.predict(
                        observation[None], state=memory, episode_start=starts, deterministic=True
                    )
                except USER_FAILURES as error:
                    raise ValueError(f"{self.agent}: {describe_failure(error)}") from error
                observation = env.step(action[0])[0]
                if step >= self.burn_in * per_slot:
                    frames.append(Image.fromarray(env.render()).quantize(64))
                steps.show(step, "drawing" if frames else "playing")
            gif, duration = io.BytesIO(), 1000 / self.fps
            frames[0].save(
                gif, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0
            )
        outputs.write(path, gif.getvalue())
        console.out.print(f"Saved {len(frames)} frames to {path}")
