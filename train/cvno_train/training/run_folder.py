"""A run folder: what it holds, and how it is made, opened and replaced."""

import dataclasses
import functools
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.learned.model_free import MODEL_FREE_POLICIES
from cvno_baselines.learned.storage import (
    BEST,
    DESCRIPTION,
    FORMAT_VERSION,
    LAST,
    Arrays,
    read_arrays,
    read_json,
)
from cvno_baselines.simulation.units import decimals, packet_unit
from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict
from cvno_gym.scenario import require_functions
from cvno_train.system import outputs
from cvno_train.system.provenance import unchecked, versions
from cvno_train.training.reference_scores import in_words
from cvno_train.training.rivals import RivalRecord, named_rivals, recorded, restored
from cvno_train.training.settings import Settings

CHECKPOINT = "checkpoint.npz"
"""All that resuming needs, in one file, so that a kill cannot leave it half old and half new."""
RESULT = "result.json"
"""The run's final scores. This file is written last, so it marks the run as finished."""
ERROR_LOG = "error.log"
CURVE_DATA, CURVE_PICTURES, TENSORBOARD = "curve.csv", ("curve.png", "curve.pdf"), "tensorboard"
LEARNING_LOG = "learning-0-0.jsonl"
"""The run's own log. It grows, so the ledger does not list it."""
RIVALS = "rivals.npz"
"""The files of any stored agents that the run trains against."""
_TRAINED = (RIVALS, RESULT, CHECKPOINT, BEST, LAST, CURVE_DATA, *CURVE_PICTURES, ERROR_LOG)
_OUR_SCALARS = b"validation/pmc_score|train/highest_collision_price"


class RunFolder:
    """The folder of one training run, with the settings and the scenario that it records."""

    def __init__(self, path: Path, scenario: Scenario | None = None) -> None:
        """Open a run folder that exists.

        A folder cannot store the code of a user's functions. If `scenario` equals the stored
        scenario, it is used instead, and so supplies them.
        """
        self.path = path
        description = read_json(path / DESCRIPTION)
        try:
            self.notes: list[str] = description.get("notes", [])
            """What earlier releases noted of the run, such as a wrapper that they left out."""
            self.rival_records: list[RivalRecord] = description.get("rivals", [])
            self.command: str = description["command"]
            style = description["settings"]["policy"]
            policy = {"policy": MODEL_FREE_POLICIES.get(style, style)}
            self.settings = Settings(**description["settings"] | policy).resolved()
            self.packet_unit: float = description["network"].get("packet_unit", 1.0)
            self.has_base_policy: bool = description["network"].get("anchored", False)
            self.scenario = scenario_from_dict(description["scenario"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path / DESCRIPTION} is damaged: {error!r}") from None
        self.unchecked: list[str] = []
        """A note for each function of `scenario` that is only assumed to be the run's own."""
        if scenario is not None and scenario == self.scenario:
            self.unchecked = unchecked(scenario, self.scenario, path / DESCRIPTION)
            self.scenario = scenario

    @classmethod
    def create(
        cls,
        path: Path,
        scenario: Scenario,
        settings: Settings,
        command: str,
        overwrite: bool = False,
        rivals: Sequence[Agent] = (),
    ) -> "RunFolder":
        """Make a run folder. `rivals` are those of an environment from `versus`, if any."""
        settings = settings.resolved()
        require_functions(scenario)
        if settings.policy == "recurrent" and not scenario.hidden:
            raise ValueError(
                "the recurrent policy has nothing to remember without hidden kinds: "
                "add --env CVNO-Hidden-v0, or use --policy direct"
            )
        if settings.rivals and scenario.operators == 1:
            raise ValueError("rivals needs several operators: add --scenario duopoly")
        if settings.policy == "recurrent" and scenario.operators > 1:
            raise ValueError(
                "the recurrent policy's memory is for one operator: use --policy direct"
            )
        unit = 1.0 if settings.model_free else packet_unit(scenario)
        rivals = rivals or named_rivals(settings.rivals, scenario, settings.backlog_penalty)
        records, files = recorded(rivals, scenario)
        if rivals and not settings.rivals:
            names = ", ".join(record["name"] for record in records)
            settings = dataclasses.replace(settings, rivals=f"versus({names})")
        description = {
            "command": command,
            "settings": dataclasses.asdict(settings) | {"policy": settings.style},
            "network": settings.network | {"packet_unit": unit},
            "scenario": scenario_to_dict(scenario),
            "rivals": records,
            "versions": versions(),
        }
        if re.search(r"[\ud800-\udfff]", str(path)):
            raise ValueError(f"TensorBoard needs a path in valid Unicode, which {path} is not")
        if not (path / DESCRIPTION).exists() and (path.is_file() or any(path.glob("[!.]*"))):
            raise ValueError(f"{path} exists and is not a run folder: choose another --out")
        if (path / DESCRIPTION).exists():
            adopt_files(path)
        outputs.prepare(path, [DESCRIPTION, *_TRAINED])
        with outputs.sole_writer(path):
            if (path / DESCRIPTION).exists() and not overwrite:
                raise ValueError(
                    f"{path} holds a run already: add --resume to continue it or --overwrite to "
                    "replace it, or choose another --out"
                )
            _remove_run(path)
            if files:
                outputs.write(path / RIVALS, _archive(files))
            write_json(path / DESCRIPTION, description)
        folder = cls(path)
        folder.scenario, folder.rivals = scenario, rivals
        return folder

    @functools.cached_property
    def rivals(self) -> Sequence[Agent]:
        """The agents that the user has chosen to train against, if any."""
        files = read_arrays(self.path / RIVALS) if (self.path / RIVALS).exists() else {}
        return restored(self.rival_records, files, self.scenario)

    @property
    def starts_tuned(self) -> bool:
        """Whether the run's network starts out playing like a tuned controller."""
        return self.has_base_policy and self.settings.policy in ("guided", "direct")

    @property
    def learning_log(self) -> Path:
        return self.path / LEARNING_LOG

    @property
    def finished(self) -> bool:
        return (self.path / RESULT).exists() and (self.path / BEST).exists()

    def prepare_to_train(self) -> None:
        """Check that the run can be trained, and that training would replace no user's file.

        A finished run that has lost its agent passes if it still has its checkpoint, from which
        training makes the agent again.
        """
        if (self.path / RESULT).exists() and not (self.path / CHECKPOINT).exists():
            raise ValueError(
                f"{self.path} has lost {BEST} and {CHECKPOINT}: train it again with --overwrite"
            )
        require_functions(self.scenario)
        adopt_files(self.path)
        outputs.prepare(self.path, _TRAINED)

    def summary(self) -> str:
        """Say in a line how the finished run did, provided that its agent can still be read."""
        read_arrays(self.path / BEST)
        result = read_json(self.path / RESULT)
        best, worst = result["best"], max(result["best"]["ratios"], default=0)
        places = decimals(best["profit"])
        score = f"{best['score']:.{places}f} at up to {worst:.2f} times the limits"
        if self.settings.model_free:
            score = f"its last slots of training scored {score}"
        else:
            score = f"validation score {score}, against {result['pmc']['score']:.{places}f} for PMC"
        said = (
            f"{result['steps']:,} steps in {result['cpu_seconds']:.0f} s; {score}, "
            f"at a backlog penalty of {self.settings.backlog_penalty:g}"
        )
        if self.rival_records:
            said += f", with {self.settings.rivals} in the other seats"
        findings = [in_words(result["check"])] if "check" in result else []
        return "; ".join([said, *findings, *self.notes, *self.unchecked])

    def write_arrays(self, name: str, arrays: Arrays) -> None:
        outputs.write(self.path / name, _archive(arrays))


def _archive(arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]  # No array is named allow_pickle.
    return buffer.getvalue()


def write_json(path: Path, content: Mapping[str, object]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)
    outputs.write(path, text + "\n")


def adopt_files(path: Path) -> None:
    """List a run's files in its ledger, if it has none: release 0.1.0 and `cp run/*` leave none."""
    if not outputs.is_listed(path / DESCRIPTION):
        RunFolder(path)  # This refuses a run.json that is not a run's.
        for name in (*_TRAINED, DESCRIPTION):
            outputs.adopt(path / name)


def _remove_run(path: Path) -> None:
    """Remove what a run writes, once `outputs.prepare` has found none of it to be a user's own."""
    for name in (*_TRAINED, LEARNING_LOG):
        (path / name).unlink(missing_ok=True)
    for events in (path / TENSORBOARD).glob("events.*"):
        if re.search(_OUR_SCALARS, events.read_bytes()):  # Other tools' logs stay.
            events.unlink()
