"""`KeepBest`, a callback for Stable-Baselines3. Needs the extra `[train]`."""

import os
import warnings

from cvno_baselines.environment import rivals_of
from cvno_baselines.evaluation.steady_state import DriftWarning, Evaluation, evaluate
from cvno_baselines.simulation import seeds
from cvno_baselines.wrappers.to_agent import wrapped_agent
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym.guards.checks import Range
from cvno_gym.system.folders import expanded
from cvno_gym.system.optional_dependency import needs_extra

with needs_extra("train", "KeepBest"):
    from stable_baselines3.common.callbacks import BaseCallback

_SEEDS = range(seeds.TUNING, seeds.TUNING + 64)


class KeepBest(BaseCallback):
    """Saves the model with the best long-run score within the limits, in place of `EvalCallback`.

    An episode's return says nothing of the limits. This callback calls `evaluate` on the training
    environment, with seeds that are kept for tuning, so that the final evaluation stays fair. Until
    a model keeps the limits and settles, it saves the one that comes nearest to the limits.

    Args:
        path: The model's file, without `.zip`. Any `VecNormalize` is saved beside it, as `.pkl`.
        every: The steps between two evaluations. The model is also evaluated when training ends.

    Attributes:
        best: The `Evaluation` of the saved model, or `None` before the first.
    """

    def __init__(self, path: str | os.PathLike[str] = "best", every: int = 500_000) -> None:
        super().__init__()
        self._path = str(expanded(path)).removesuffix(".zip")
        self._every, self._judged_at = Range(1).integer("every", every), 0
        self.best: Evaluation | None = None

    def _on_training_start(self) -> None:
        self._judged_at = self.model.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._judged_at + self._every:
            self._judge()
        return True

    def _on_training_end(self) -> None:
        self._judge()

    def _judge(self) -> None:
        self._judged_at = self.num_timesteps
        agent = wrapped_agent(self.model, self.training_env)
        env = plain_env(agent.scenario, rivals_of(self.training_env))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DriftWarning)
            result = evaluate(
                agent,
                env,
                agent.backlog_penalty,
                seeds=_SEEDS,
                burn_in=1000,
                slots=2000,
                max_slots=8000,
            )
        if self.best is None or _merit(result) > _merit(self.best):
            self.best = result
            self.model.save(f"{self._path}.zip")
            if normaliser := self.model.get_vec_normalize_env():
                normaliser.save(f"{self._path}.pkl")


def _merit(result: Evaluation) -> tuple[bool, bool, float]:
    if result.keeps_limits:
        return True, not result.drifting, result.score.mean
    return False, False, -result.worst_ratio.mean
