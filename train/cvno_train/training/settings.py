"""The settings of a training run, and their tuned defaults."""

from dataclasses import dataclass
from typing import Literal

from cvno_baselines.learned.model_free import MODEL_FREE_INTERFACES
from cvno_baselines.learned.storage import NetworkShape
from cvno_baselines.simulation.lengths import MOST_SLOTS
from cvno_gym.guards.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Range

Policy = Literal["guided", "direct", "recurrent", "threshold", "plain"]
RivalChoice = Literal["controllers", "varied", "self", "cartel"]
Algorithm = Literal["ppo", "sac"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to train. A setting left at None takes the tuned default of the algorithm and policy."""

    policy: Policy | None = None
    """What the network decides: shadow prices for the solver (guided), everything, with weights
    shared across channels (direct), gain thresholds (threshold), or the raw action (plain).
    Where kinds are hidden, the first three see the Bayes filter's beliefs, and recurrent is direct
    with a learned memory in the filter's place. By default guided, or direct with --model-free."""
    model_free: bool = False
    """Keep to the model-free track: learn from the observations, info and the limits alone, and
    play no more than --steps slots in all. The policy may be direct or plain."""
    algo: Algorithm = "ppo"
    """The Stable-Baselines3 algorithm. The direct and recurrent policies need ppo."""
    backlog_penalty: float = 0.1
    """c in the score, profit − c × backlog."""
    seed: int = 0
    """Seeds the network and the training episodes."""
    steps: int | None = None
    """Environment steps, over all environments."""
    envs: int | None = None
    """Environments that run side by side."""
    twins: int | None = None
    """PPO: how many environments share a seed, and serve as each other's baseline. 1 is off."""
    rollout_steps: int | None = None
    """PPO: steps per environment between updates."""
    batch_size: int | None = None
    """Samples per gradient step."""
    epochs: int | None = None
    """PPO: passes over each rollout. SAC: gradient steps per step of all environments."""
    learning_rate: float | None = None
    """The initial learning rate, which falls linearly to 0."""
    gamma: float | None = None
    """The discount factor."""
    gae_lambda: float | None = None
    """PPO: λ of the advantage estimate."""
    clip_range: float | None = None
    """PPO: the clipping range."""
    hidden: tuple[int, ...] = (64, 64)
    """The widths of the hidden layers."""
    price_step: float | None = None
    """The step size of the limits' Lagrange multipliers: in their logarithm, per 4,096 slots."""
    checkpoints: int = 12
    """How many times in the run the agent is validated and saved."""
    rivals: str | None = None
    """With several operators, who plays the others: by default one of the three rival controllers,
    drawn for each episode; one of those or of six variations of them (varied); or the learning
    policy itself, from a competitive start (self) or from a cartel's (cartel). Or one agent: a
    controller's class such as ProfilingPMC, a shipped agent, a run folder, or MODULE:OBJECT."""

    def resolved(self) -> "FullSettings":
        """Return the checked settings, with the defaults filled in."""
        policy = self.policy or ("direct" if self.model_free else "guided")
        if self.model_free and policy not in MODEL_FREE_INTERFACES:
            raise ValueError(
                f"the {policy} policy knows the model: --model-free takes --policy direct or plain"
            )
        if self.model_free and self.rivals in ("self", "cartel"):
            raise ValueError(
                f"--rivals {self.rivals} starts from a controller: it is not model-free"
            )
        if self.algo == "sac" and policy in ("direct", "recurrent"):
            raise ValueError(
                f"the {policy} policy has discrete heads, which SAC lacks: use --algo ppo"
            )
        if not isinstance(self.rivals, str | None):
            raise TypeError(
                f"rivals must be a name or a path as a string, not {self.rivals!r}: to train "
                "against an object, give train the environment versus(agent)"
            )
        tuned = _DEFAULTS[self.algo] | _BY_POLICY.get((self.algo, policy), {})
        if self.model_free:
            tuned |= {"steps": 2_000_000} | _MODEL_FREE[self.algo, policy]
            if policy == "direct" and self.steps is not None and self.steps <= _SMALL_BUDGET:
                tuned |= _WITH_A_SMALL_BUDGET
        for name in _RULES.keys() - tuned.keys() - _ALWAYS_SET:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} is a setting of ppo, and has no meaning for {self.algo}")
        given = {name: value for name, value in vars(self).items() if value is not None}
        kind = PPOSettings if self.algo == "ppo" else FullSettings
        full = kind(**tuned | given | {"policy": policy, "hidden": tuple(self.hidden)})
        for name, rule in _RULES.items():
            if getattr(full, name) is not None:
                rule(name, getattr(full, name))
        for width in full.hidden:
            Range(1, 4096).integer("each hidden width", width)
        if full.rollout_steps:
            Range(1, _LONGEST_ROLLOUT).integer(
                "envs × rollout_steps", full.envs * full.rollout_steps
            )
        if full.model_free and full.steps < 2 * full.envs * (full.rollout_steps or 1):
            raise ValueError(
                f"a model-free run plays no more than its {full.steps:,} steps, which must be at "
                "least 2 × envs × rollout_steps"
            )
        if full.twins and full.envs % full.twins:
            raise ValueError(f"envs ({full.envs}) must be a multiple of twins ({full.twins})")
        return full


@dataclass(frozen=True, kw_only=True)
class FullSettings(Settings):
    """Settings with the defaults filled in. Only `rivals`, and PPO's under SAC, can be `None`."""

    policy: Policy
    steps: int
    envs: int
    batch_size: int
    epochs: int
    learning_rate: float
    gamma: float
    price_step: float

    @property
    def self_play(self) -> bool:
        return self.rivals in ("self", "cartel")

    @property
    def style(self) -> str:
        """The name of the method in run folders and tables: the policy, or a model-free one."""
        return MODEL_FREE_INTERFACES[self.policy].label if self.model_free else self.policy

    @property
    def network(self) -> NetworkShape:
        """The shape of the actor that these settings train, which is all that a loader needs."""
        squashed = self.algo == "sac"
        activation = "relu" if squashed else "tanh"
        shape = NetworkShape(hidden=list(self.hidden), activation=activation, squash=squashed)
        if self.policy == "recurrent":  # It gets no base policy, which would use the Bayes filter.
            return shape | {"memory": _MEMORY_WIDTH}
        return shape | {"anchored": self.policy != "plain" and not self.model_free}


@dataclass(frozen=True, kw_only=True)
class PPOSettings(FullSettings):
    twins: int
    rollout_steps: int
    gae_lambda: float
    clip_range: float


_LONGEST_ROLLOUT = 10**8  # steps, all of which PPO keeps in memory
_MEMORY_WIDTH = 8  # for each channel; an area has three times that
_DEFAULTS: dict[str, dict[str, float]] = {
    "ppo": {
        "steps": 2_000_000,
        "envs": 256,
        "twins": 4,
        "rollout_steps": 32,
        "batch_size": 1024,
        "epochs": 3,
        "learning_rate": 1e-3,
        "gamma": 0.99,
        "gae_lambda": 0.8,
        "clip_range": 0.2,
        "price_step": 0.03,
    },
    "sac": {
        "steps": 1_000_000,
        "envs": 64,
        "batch_size": 512,
        "epochs": 1,
        "learning_rate": 1e-3,
        "gamma": 0.95,
        "price_step": 0.03,
    },
}
_BY_POLICY: dict[tuple[str, str], dict[str, float]] = {
    ("ppo", "guided"): {"steps": 1_500_000},
    ("ppo", "direct"): {"steps": 4_000_000},
    ("ppo", "recurrent"): {"steps": 4_000_000},
    # A plain policy does not see the multipliers. It responds to them only by learning, so they
    # must move slowly.
    ("ppo", "plain"): {"steps": 6_000_000, "price_step": 0.002},
    ("sac", "plain"): {"steps": 1_500_000, "price_step": 0.004},
}
_MODEL_FREE_PPO: dict[str, float] = {"rollout_steps": 16, "gamma": 0.93, "gae_lambda": 0.6}
_MODEL_FREE: dict[tuple[str, str], dict[str, float]] = {
    ("ppo", "direct"): _MODEL_FREE_PPO | {"epochs": 2, "learning_rate": 6e-3, "price_step": 0.1},
    ("ppo", "plain"): _MODEL_FREE_PPO
    | {"learning_rate": 2e-3, "gae_lambda": 0.3, "price_step": 0.01},
    ("sac", "plain"): {"price_step": 0.01},
}
_SMALL_BUDGET = 300_000
_WITH_A_SMALL_BUDGET: dict[str, float] = {
    "envs": 64,
    "rollout_steps": 8,
    "batch_size": 256,
    "epochs": 6,
    "learning_rate": 4e-3,
    "gamma": 0.95,
    "price_step": 0.4,
}
"""What a direct model-free run takes instead, if it has no more than `_SMALL_BUDGET` steps."""

_ALWAYS_SET = {"backlog_penalty", "seed", "checkpoints"}
_RULES = {
    "backlog_penalty": NON_NEGATIVE.number,
    "seed": Range(0, 2**32 - 1).integer,
    "steps": Range(1, MOST_SLOTS).integer,
    "envs": Range(1, 65_536).integer,
    "twins": Range(1).integer,
    "rollout_steps": Range(2, 65_536).integer,
    "batch_size": Range(2).integer,
    "epochs": Range(1).integer,
    "learning_rate": POSITIVE.number,
    "gamma": PROBABILITY.number,
    "gae_lambda": PROBABILITY.number,
    "clip_range": POSITIVE.number,
    "price_step": Range(1e-9, 1).number,
    "checkpoints": Range(1, 10_000).integer,
}
