"""PPO in plain torch, in one file, to copy and change: python torch_ppo.py [SEED] [STEPS]

The network sets prices for the controllers' solver, so the agent is guided. Leave out
`VectorGuidedAction` to learn the raw action instead.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from cvno_baselines import Twins, VectorGuidedAction, VectorLagrangianReward
from cvno_train import compare

ENVS, HORIZON, EPOCHS, BATCH = 256, 32, 3, 1024
LEARNING_RATE, GAMMA, LAMBDA, CLIP = 1e-3, 0.99, 0.8, 0.2
TWINS = Twins(4)


def mlp(inputs: int, outputs: int) -> nn.Sequential:
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    layers[-1].weight.data *= 0.01
    layers[-1].bias.data *= 0
    return nn.Sequential(*layers)


class Policy(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.actor, self.critic = mlp(inputs, outputs), mlp(inputs, 1)
        self.log_std = nn.Parameter(torch.full((outputs,), -2.0))

    def actions(self, seen: Tensor) -> torch.distributions.Normal:
        return torch.distributions.Normal(self.actor(seen), self.log_std.exp(), validate_args=False)

    def value(self, seen: Tensor) -> Tensor:
        return self.critic(seen)[..., 0]

    @torch.no_grad()
    def predict(self, observation: np.ndarray, **_: Any) -> tuple[np.ndarray, None]:
        """All that the benchmark asks of a policy."""
        return self.actor(torch.as_tensor(observation)).numpy(), None


@torch.no_grad()
def collect(policy: Policy, envs: Any, observation: np.ndarray) -> tuple[list[Tensor], np.ndarray]:
    """Play a rollout. Return its samples, and the observation to go on from."""
    steps = []
    for _ in range(HORIZON):
        seen = torch.as_tensor(observation)
        action = policy.actions(seen).sample()
        observation, reward, _, truncated, _ = envs.step(action.numpy())
        steps.append((seen, action, torch.as_tensor(reward).float(), torch.as_tensor(truncated)))
    seen, actions, rewards, truncated = map(torch.stack, zip(*steps, strict=True))

    # An episode never terminates, so the value of its last observation stands for all that follows.
    values = policy.value(torch.cat([seen, torch.as_tensor(observation)[None]]))
    advantages = rewards + GAMMA * values[1:] - values[:-1]
    advantages[1:][truncated[:-1]] = 0  # The step after an episode's last only resets.
    for step in reversed(range(HORIZON - 1)):
        advantages[step] += GAMMA * LAMBDA * ~truncated[step] * advantages[step + 1]

    log_chances = policy.actions(seen).log_prob(actions).sum(-1)
    samples = seen, actions, log_chances, TWINS.advantages(advantages), advantages + values[:-1]
    return [sample.flatten(0, 1) for sample in samples], observation


def update(policy: Policy, optimizer: torch.optim.Optimizer, samples: list[Tensor]) -> None:
    for _ in range(EPOCHS):
        for batch in torch.randperm(ENVS * HORIZON).split(BATCH):
            seen, actions, log_chances, advantages, returns = (sample[batch] for sample in samples)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratio = (policy.actions(seen).log_prob(actions).sum(-1) - log_chances).exp()
            gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
            loss = 0.5 * (policy.value(seen) - returns).square().mean() - gain.mean()
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(policy.parameters(), 0.5)
            optimizer.step()


def main(seed: int = 0, steps: int = 3_000_000) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    envs: Any = VectorLagrangianReward(gym.make_vec("CVNO-v0", ENVS))
    envs = VectorGuidedAction(envs)
    policy = Policy(*envs.single_observation_space.shape, *envs.single_action_space.shape)
    optimizer = torch.optim.Adam(policy.parameters(), eps=1e-5)

    observation, _ = envs.reset(seed=TWINS.seeds(ENVS, seed))
    for done in range(0, steps, ENVS * HORIZON):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / steps)
        samples, observation = collect(policy, envs, observation)
        update(policy, optimizer, samples)

    print(compare({"PPO": policy}, envs, shipped=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
