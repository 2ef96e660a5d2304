"""Training a run folder to its end, from the start or from its checkpoint."""

import threading
import time
from collections.abc import Callable
from typing import TypedDict

from cvno_baselines.learned.storage import BEST, LAST, Arrays, calibrated_arrays, read_arrays
from cvno_gym.inner import needs_extra
from cvno_train.training.curve import write_curve
from cvno_train.training.run_folder import (
    CHECKPOINT,
    ERROR_LOG,
    RESULT,
    TENSORBOARD,
    RunFolder,
    sole_writer,
    write_json,
)
from cvno_train.training.validation import Point, lagrangian_score, pmc_line, validate, worst_ratios

with needs_extra("train", "Training"):
    import tensorboard  # noqa: F401  (Stable-Baselines3 would only fail an assertion without it.)
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

    from cvno_baselines.learned.networks import one_thread
    from cvno_train.training.checkpoint import pack, unpack
    from cvno_train.training.learner import Learner

Report = Callable[[int, str], object]
"""Receives the steps done, and a line on how it is going."""

_SECONDS_BETWEEN_SAVES = 20
_ONE_RUN_AT_A_TIME = threading.Lock()
"""Stable-Baselines3 draws from the global generators of NumPy and torch, so threads take turns."""


class _History(TypedDict):
    points: list[Point]
    best: Point | None
    best_agent: Arrays | None
    pmc: dict[str, float]


def train(folder: RunFolder, report: Report = lambda steps, status: None) -> None:
    with sole_writer(folder.path), _ONE_RUN_AT_A_TIME, one_thread():
        _Run(folder, report).finish()
    (folder.path / ERROR_LOG).unlink(missing_ok=True)


class _Run(BaseCallback):
    """Validates and saves between rollouts."""

    def __init__(self, folder: RunFolder, report: Report) -> None:
        super().__init__()
        self._folder, self._report, self._status = folder, report, "tuning PMC"
        self._settings = folder.settings
        self._started, self._saved = time.process_time(), time.monotonic()
        self._learner = Learner(folder.scenario, folder.settings, folder.packet_unit)
        self._history: _History
        if (folder.path / CHECKPOINT).exists():
            state = unpack(read_arrays(folder.path / CHECKPOINT))
            self._learner.restore(state["learner"])
            self._history = state["history"]
            self._started -= state["cpu_seconds"]
        else:
            report(0, self._status)
            pmc = pmc_line(self._learner.scenario, self._settings.backlog_penalty)
            self._history = _History(points=[], best=None, best_agent=None, pmc=pmc)
        self._status = f"PMC {self._history['pmc']['score']:.4g}"

    @property
    def _steps(self) -> int:
        return self._learner.model.num_timesteps

    def finish(self) -> None:
        learner, history = self._learner, self._history
        logger = Logger(None, [TensorBoardOutputFormat(str(self._folder.path / TENSORBOARD))])
        learner.model.set_logger(logger)
        try:
            learner.learn(self)
            self._validate()
        except KeyboardInterrupt:
            self._save()
            raise
        finally:
            logger.close()
        self._report(self._steps, "calibrating the limits' prices")
        for name, arrays in ((BEST, self._best_agent()), (LAST, learner.agent_arrays())):
            self._folder.write_arrays(
                name, calibrated_arrays(learner.interface(), self._settings.network, arrays)
            )
        result = {
            "steps": self._steps,
            "cpu_seconds": round(time.process_time() - self._started, 1),
        }
        write_json(
            self._folder.path / RESULT, result | {"best": history["best"], "pmc": history["pmc"]}
        )

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        settings = self._settings
        self._report(self._steps, self._status)
        if (
            self._steps * settings.checkpoints
            >= (len(self._history["points"]) + 1) * settings.steps
        ):
            self._validate()
        elif time.monotonic() > self._saved + _SECONDS_BETWEEN_SAVES:
            self._save()

    def _validate(self) -> None:
        learner, history, settings = self._learner, self._history, self._settings
        if history["points"] and history["points"][-1]["steps"] == self._steps:
            return
        point = validate(learner.agent(), learner.scenario, settings.backlog_penalty, self._steps)
        history["points"].append(point)
        # Both are judged at today's prices, or an early checkpoint would win by cheap collisions.
        contenders = filter(None, (point, history["best"]))
        prices = learner.limit_prices
        if max(contenders, key=lambda p: lagrangian_score(p, prices, learner.scenario)) is point:
            history["best"], history["best_agent"] = point, learner.agent_arrays()
        self._save()
        write_curve(
            self._folder.path,
            history["points"],
            learner.scenario,
            history["pmc"],
            f"{settings.policy} {settings.algo.upper()}",
        )
        self._log(point)

    def _save(self) -> None:
        folder, history = self._folder, self._history
        state = {
            "learner": self._learner.state(),
            "history": history,
            "cpu_seconds": time.process_time() - self._started,
        }
        folder.write_arrays(CHECKPOINT, pack(state))
        folder.write_arrays(LAST, self._learner.agent_arrays())
        folder.write_arrays(BEST, self._best_agent())
        self._saved = time.monotonic()

    def _best_agent(self) -> Arrays:
        return self._history["best_agent"] or self._learner.agent_arrays()

    def _log(self, point: Point) -> None:
        worst, pmc, logger = (
            worst_ratios(point, self._learner.scenario),
            self._history["pmc"]["score"],
            self._learner.model.logger,
        )
        for name in ("score", "profit", "backlog"):
            logger.record(f"validation/{name}", point[name])
        logger.record("validation/pmc_score", pmc)
        for kind, ratio in worst.items():
            logger.record(f"validation/worst_{kind}_ratio", ratio)
        logger.record(
            "train/highest_collision_price", self._learner.reward.collision_prices.max(initial=0)
        )
        logger.dump(self._steps)
        ratios = ", ".join(f"{kind}s {ratio:.2f}×" for kind, ratio in worst.items())
        self._status = f"score {point['score']:.4g}, PMC {pmc:.4g}, {ratios} the limit"
