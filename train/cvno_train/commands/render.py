"""`cvno render`."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated

import tyro

from cvno_baselines import PMC, FixedPrice, LeaseOnly, PMCPlus, RandomAgent
from cvno_baselines.agent import Agent, seated
from cvno_baselines.evaluation.trajectory import play
from cvno_baselines.simulation.lengths import MOST_SLOTS
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import Scenario
from cvno_gym.guards.checks import Range
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.comparison.agents import name_and_source, paired, spec_of
from cvno_train.loading.importing import USER_FAILURES, describe_failure
from cvno_train.system import console, outputs
from cvno_train.system.steps import Steps

_WITH_V: dict[str, Callable[[Scenario, float | None], Agent]] = {
    "pmc": PMC,
    "pmc-cold": partial(PMC, warm_start=False),
    "pmc-plus": PMCPlus,
    "lease-only": LeaseOnly,
}
_WITHOUT_V = {"fixed-price": FixedPrice, "random": RandomAgent}


@dataclass(frozen=True, kw_only=True)
class Render:
    """Save a GIF of an agent at work. Among several operators, it plays against itself."""

    agent: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="AGENT")] = "pmc"
    """pmc, pmc-cold, pmc-plus, lease-only, fixed-price, random, a shipped agent, a run folder, an
    RL Zoo folder, a Stable-Baselines3 .zip file, or MODULE:OBJECT."""
    statistics: Annotated[tyro.conf.Positional[str | None], tyro.conf.arg(metavar="PKL")] = None
    """The VecNormalize .pkl of a .zip file, if it has one."""
    out: Path = Path("results/agent.gif")
    """The file to write."""
    slots: int = 60
    """How many slots to show."""
    burn_in: int = 5000
    """Slots to play first, so that the collision budgets mean something."""
    V: float | None = None
    """The weight on profit of pmc, pmc-cold, pmc-plus or lease-only. By default the best."""
    trust_pickles: bool = False
    """Load a .zip file or an RL Zoo folder. They are pickles, which can run any code."""
    wrappers: Annotated[str | None, tyro.conf.arg(metavar="MODULE:FUNCTION")] = None
    """For a .zip file: your function that wraps an environment as in its training, or none."""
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
        scenario, agent = self._scenario_and_agent()
        path = outputs.prepare(self.out.parent, [self.out.name]) / self.out.name

        env, frames = plain_env(scenario, [agent], render_mode="rgb_array"), []
        with Steps(self.burn_in + self.slots) as steps:
            try:
                for step in play(agent, env, self.burn_in + self.slots, self.seed):
                    if step.slot >= self.burn_in:
                        frames.append(Image.fromarray(env.render()).quantize(64))
                    steps.show(step.slot, "drawing" if frames else "playing")
            except USER_FAILURES as error:
                raise ValueError(f"while {self.agent} played: {describe_failure(error)}") from error
            gif, duration = io.BytesIO(), 1000 / self.fps
            frames[0].save(
                gif, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0
            )
        outputs.write(path, gif.getvalue())
        console.out.print(f"Saved {len(frames)} frames to {path}")

    def _scenario_and_agent(self) -> tuple[Scenario, Agent]:
        words = filter(None, [self.agent, self.statistics])
        named, *others = paired(map(name_and_source, words))
        if others:
            raise ValueError(f"name one agent: {self.statistics} is not the .pkl of a .zip file")
        name = self.agent.lower()
        if name in _WITH_V:
            scenario = self.network.resolved()
            return scenario, _WITH_V[name](scenario, self.V)
        if self.V is not None:
            raise ValueError(f"--V is only for {', '.join(_WITH_V)}, and not for {self.agent}")
        if name in _WITHOUT_V:
            scenario = self.network.resolved()
            return scenario, _WITHOUT_V[name](scenario)
        spec = spec_of(*named, self.trust_pickles, self.wrappers)
        scenario = self.network.resolved(spec.scenario)
        spec.check(scenario)
        return scenario, seated(spec.make(scenario), scenario)
