"""Training a run folder to its end, from the start or from its checkpoint."""

import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict

from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.demonstration import training_base_policy
from cvno_baselines.learned.interfaces import INTERFACES
from cvno_baselines.learned.loading import build_agent, calibrated_arrays
from cvno_baselines.learned.storage import BEST, LAST, Arrays, read_arrays
from cvno_baselines.monitoring import log_file
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES, joined
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.learning_log import header_of, reading_of
from cvno_gym.system.optional_dependency import needs_extra
from cvno_train.system import outputs
from cvno_train.training.curve import write_curve
from cvno_train.training.reference_scores import check, scores_to_beat, starting_controller
from cvno_train.training.run_folder import (
    CHECKPOINT,
    ERROR_LOG,
    RESULT,
    TENSORBOARD,
    RunFolder,
    write_json,
)
from cvno_train.training.validation import Validation, as_played, merit, validate, worst_ratios

with needs_extra("train", "Training"):
    import tensorboard  # noqa: F401  (Stable-Baselines3 would only fail an assertion without it.)
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import Logger

    from cvno_baselines.learned.networks import one_thread
    from cvno_train.training.board import Board
    from cvno_train.training.checkpoint import pack, unpack, upgraded
    from cvno_train.training.learner import Learner
    from cvno_train.training.model_free import ModelFreeLearner

OnProgress = Callable[[int, str], object]
"""A callback that receives the number of steps done and a status line."""

_SECONDS_BETWEEN_SAVES = 20
_ONE_RUN_AT_A_TIME = threading.Lock()
"""Stable-Baselines3 draws from the global generators of NumPy and torch, so threads take turns."""


class _History(TypedDict):
    """A run's validations so far, its best agent, and the controllers' scores to compare with."""

    points: list[Validation]
    best: Validation | None
    best_agent: Arrays | None
    pmc: dict[str, float]
    controller: float | None
    """The best controller's validation score. A run of format 2 has none."""
    control_variates: bool
    """Whether the validations have them. A run from before format 5 goes on without them."""


def train(folder: RunFolder, report: OnProgress = lambda steps, status: None) -> None:
    with outputs.sole_writer(folder.path), _ONE_RUN_AT_A_TIME, one_thread():
        run = _ModelFreeRun if folder.settings.model_free else _TrainingRun
        run(folder, report).finish()
    with outputs.only_for_viewing(ERROR_LOG):
        (folder.path / ERROR_LOG).unlink(missing_ok=True)


class _TrainingRun(BaseCallback):
    """One training run. As the learner's callback, it validates and saves between rollouts."""

    def __init__(self, folder: RunFolder, report: OnProgress) -> None:
        super().__init__()
        self._folder, self._report, self._settings = folder, report, folder.settings
        self._started, self._saved = time.process_time(), time.monotonic()
        self._history: _History
        self._log_writer: log_file.LogWriter | None = None
        if (folder.path / CHECKPOINT).exists():
            self._resume(upgraded(unpack(read_arrays(folder.path / CHECKPOINT)), folder.scenario))
        else:
            self._begin()
        self._status = self._scores_to_beat()

    def _begin(self) -> None:
        folder, penalty = self._folder, self._settings.backlog_penalty
        training, unit = training_scenario(folder.scenario), folder.packet_unit
        self._report(0, "scoring the controllers")
        self_play, rivals, base_policy = self._settings.self_play, folder.rivals, None
        controller = starting_controller(training, self._settings.rivals)
        if folder.has_base_policy:
            base_policy = training_base_policy(controller, training, penalty, unit)
        pmc, controller_score = scores_to_beat(training, controller, penalty, self_play, rivals)
        self._learner = learner = self._new_learner(base_policy)
        learner.imitate()
        self._start_log()
        self._history = _History(
            points=[],
            best=validate(learner.agent(), learner.scenario, penalty, 0, self_play, rivals=rivals)
            if base_policy
            else None,
            best_agent=learner.agent_arrays() if base_policy else None,
            pmc=pmc,
            controller=controller_score,
            control_variates=True,
        )

    def _new_learner(self, base_policy: BasePolicy | None) -> Learner:
        folder = self._folder
        return Learner(
            folder.scenario, self._settings, folder.packet_unit, base_policy, folder.rivals
        )

    def _start_log(self) -> None:
        folder, env = self._folder, self._learner.reward
        folder.learning_log.unlink(missing_ok=True)  # That of a run that had no checkpoint yet.
        header = header_of(env, self._settings.backlog_penalty, tuned_start=folder.starts_tuned)
        path = log_file.new_file(folder.path, 0, header)
        self._log_writer = log_file.LogWriter(path, partial(reading_of, env))

    def _resume(self, state: dict[str, Any]) -> None:
        folder, self._history = self._folder, state["history"]
        stored = self._history["best_agent"] or {}
        base_policy = BasePolicy.of(stored, folder.scenario) if folder.has_base_policy else None
        self._learner = self._new_learner(base_policy)
        self._learner.restore(state["learner"])
        self._started -= state["cpu_seconds"]
        if state["logged_slots"] is not None and folder.learning_log.exists():
            self._continue_log(state["logged_slots"])

    def _continue_log(self, slots: int) -> None:
        path = self._folder.learning_log
        try:
            log_file.cut_back(path, slots)
        except (OSError, ValueError) as error:
            warnings.warn(f"the learning log is not continued: {error}", stacklevel=1)
            return
        read = partial(reading_of, self._learner.reward)
        self._log_writer = log_file.LogWriter(path, read)

    def _reference_scores(self) -> dict[str, float]:
        """Return the controllers' validation scores by name."""
        lines, best = {"PMC": self._history["pmc"]["score"]}, self._history["controller"]
        name = starting_controller(self._folder.scenario, self._settings.rivals).__name__
        return lines if best is None else {name: best} | lines

    def _scores_to_beat(self) -> str:
        return ", ".join(f"{name} {score:.4g}" for name, score in self._reference_scores().items())

    @property
    def _steps(self) -> int:
        return self._learner.model.num_timesteps

    def finish(self) -> None:
        learner, history = self._learner, self._history
        logger = Logger(None, [Board(self._folder.path / TENSORBOARD)])
        learner.model.set_logger(logger)
        try:
            learner.learn(self)
            self._validate()
        except KeyboardInterrupt:
            self._save()
            raise
        finally:
            logger.close()
        self._report(self._steps, "finishing")
        interface, shape = learner.interface(), self._settings.network
        best, last = self._best_agent(), learner.agent_arrays()
        same = history["best"] == history["points"][-1]
        best = calibrated_arrays(interface, shape, best)
        self._folder.write_arrays(BEST, best)
        self._folder.write_arrays(LAST, best if same else calibrated_arrays(interface, shape, last))
        found: dict[str, object] = {"best": history["best"], "pmc": history["pmc"]}
        if history["controller"] is not None and not self._settings.self_play:
            agent = build_agent(interface, shape, best, joined(best, MULTIPLIER_NAMES))
            found["check"] = check(
                agent, learner.scenario, self._settings.backlog_penalty, self._folder.rivals
            )
        seconds = round(time.process_time() - self._started, 1)
        write_json(
            self._folder.path / RESULT, {"steps": self._steps, "cpu_seconds": seconds} | found
        )

    def _on_step(self) -> bool:
        if self._log_writer is not None:
            self._log_writer.count(self._settings.envs)
        return True

    def _on_rollout_start(self) -> None:
        settings = self._settings
        self._report(self._steps, f"training: {self._status}")
        if (
            self._steps * settings.checkpoints
            >= (len(self._history["points"]) + 1) * settings.steps
        ):
            self._validate()
        elif time.monotonic() > self._saved + _SECONDS_BETWEEN_SAVES:
            self._save()

    def _validate(self) -> None:
        history, settings = self._history, self._settings
        if history["points"] and history["points"][-1]["steps"] == self._steps:
            return
        point, is_best = self._judged()
        history["points"].append(point)
        if is_best:
            history["best"], history["best_agent"] = point, self._learner.agent_arrays()
        self._save()
        write_curve(
            self._folder.path,
            history["points"],
            self._learner.scenario,
            self._reference_scores(),
            f"{settings.style} {settings.algo.upper()}",
        )
        self._log(point)

    def _judged(self) -> tuple[Validation, bool]:
        """Validate the present policy, and say whether it is the best so far."""
        learner, history, settings = self._learner, self._history, self._settings
        obeys = INTERFACES[settings.policy].obeys_multipliers
        point = validate(
            learner.agent(),
            learner.scenario,
            settings.backlog_penalty,
            self._steps,
            settings.self_play,
            history["control_variates"],
            until_decided=not obeys,
            rivals=self._folder.rivals,
        )
        # The new checkpoint and the best so far are both judged at the current multipliers, or an
        # early one would win because its collisions were cheap.
        best, multipliers = history["best"] or point, learner.multipliers
        new, old = (merit(each, multipliers, learner.scenario, obeys) for each in (point, best))
        if settings.self_play:  # Choosing by score would select for collusion.
            return point, obeys or new.slack >= old.slack
        return point, new >= old

    def _save(self) -> None:
        folder, history = self._folder, self._history
        if self._log_writer is not None:
            self._log_writer.flush()
            if self._log_writer.has_failed:  # A resumed run must not log on beyond the gap.
                self._log_writer = None
        state = {
            "learner": self._learner.state(),
            "logged_slots": self._log_writer.slots if self._log_writer else None,
            "history": history,
            "cpu_seconds": time.process_time() - self._started,
        }
        folder.write_arrays(CHECKPOINT, pack(state))
        folder.write_arrays(LAST, self._learner.agent_arrays())
        folder.write_arrays(BEST, self._best_agent())
        self._saved = time.monotonic()

    def _best_agent(self) -> Arrays:
        return self._history["best_agent"] or self._learner.agent_arrays()

    def _log(self, point: Validation) -> None:
        worst, logger = worst_ratios(point, self._learner.scenario), self._learner.model.logger
        for name in ("score", "profit", "backlog"):
            logger.record(f"validation/{name}", point[name])
        if self._history["pmc"]:
            logger.record("validation/pmc_score", self._history["pmc"]["score"])
        if self._history["controller"] is not None:
            logger.record("validation/controller_score", self._history["controller"])
        for kind, ratio in worst.items():
            logger.record(f"validation/worst_{kind}_ratio", ratio)
        logger.record(
            "train/highest_collision_price", self._learner.reward.collision_prices.max(initial=0)
        )
        logger.dump(self._steps)
        ratios = ", ".join(f"{kind}s {ratio:.2f}×" for kind, ratio in worst.items())
        parts = f"score {point['score']:.4g}", self._scores_to_beat(), f"{ratios} the limit"
        self._status = ", ".join(filter(None, parts))


class _ModelFreeRun(_TrainingRun):
    """A run that plays no slot but those of training. Its last policy is its agent."""

    def __init__(self, folder: RunFolder, report: OnProgress) -> None:
        super().__init__(folder, report)
        self._reading = reading_of(self._learner.reward)

    def _begin(self) -> None:
        self._learner = self._new_learner(None)
        self._start_log()
        self._history = _History(
            points=[], best=None, best_agent=None, pmc={}, controller=None, control_variates=False
        )

    def _new_learner(self, base_policy: BasePolicy | None) -> Learner:
        return ModelFreeLearner(self._folder.scenario, self._settings, rivals=self._folder.rivals)

    def _reference_scores(self) -> dict[str, float]:
        return {}

    def _judged(self) -> tuple[Validation, bool]:
        before, self._reading = self._reading, reading_of(self._learner.reward)
        return as_played(before, self._reading, self._settings.backlog_penalty, self._steps), True
