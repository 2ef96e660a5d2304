"""A program written against a release keeps working: its names, arguments and flags."""

import importlib
import shlex

import pytest

from cvno_train.cli import parse
from record import outline, stored

NAMES = stored("names.json")

SCENARIO = "--env CVNO-v0 --scenario small --set areas=2 --set max_power=4"
SETTINGS = (
    "--policy direct --algo ppo --backlog-penalty 0.5 --seed 1 --steps 9 --envs 8 --twins 2 "
    "--rollout-steps 4 --batch-size 8 --epochs 1 --learning-rate 0.1 --gamma 0.9 --gae-lambda 0.5 "
    "--clip-range 0.1 --hidden 4 4 --price-step 0.1 --checkpoints 2"
)
COMMANDS = [
    f"train --out x --resume --overwrite {SETTINGS} {SCENARIO}",
    *(f"train --policy {policy} --algo sac" for policy in ("guided", "threshold", "plain")),
    f"sweep --out x --seeds 0 1 --vary a=1 --vary b=2 --workers 1 --scheduler x {SETTINGS} "
    + SCENARIO,
    "compare a b --agent m:a --agent m:b --backlog-penalty 0.5 --shield 3 --no-shipped --seeds 4 "
    f"--burn-in 5 --slots 6 --max-slots 7 --out x {SCENARIO}",
    f"reproduce --out x --quick {SCENARIO}",
    f"render pmc --out x.gif --slots 3 --burn-in 4 --V 5 --seed 6 --fps 7 {SCENARIO}",
    f"bench --only speed growth training start --repeats 1 --seconds 0.1 {SCENARIO}",
    "bench --only compare",
    "train --policy recurrent",
    "train --rivals self --scenario my_model:scenario",
    "compare a.zip --trust-pickles --vary a=1 --quick --workers 1 --scheduler x --no-cache",
    "trace x --out x.png --one-means busy --threshold -90 --format table --columns 1-2 "
    "--frequencies 1 2 --channels 3 --missing idle --first-line 2 --decimal , --train-share 0.5",
]


def positional(parameters):
    return [
        entry for entry in parameters if entry[1] in ("POSITIONAL_OR_KEYWORD", "POSITIONAL_ONLY")
    ]


@pytest.mark.parametrize("path", NAMES)
def test_a_name_is_found_in_its_released_module_and_takes_its_arguments(path):
    module, name = path.split(":")
    thing = getattr(importlib.import_module(module), name)
    if module not in ("cvno_gym.sb3", "cvno_gym.competition_v0"):
        package = importlib.import_module(module.partition(".")[0])
        assert name in package.__all__ and getattr(package, name) is thing
    today = outline(thing)
    for member, released in NAMES[path].items():
        assert member in today
        if released is not None:
            assert positional(today[member])[: len(positional(released))] == positional(released)
            assert [entry for entry in released if entry not in today[member]] == []
            added = [entry for entry in today[member] if entry not in released]
            assert all(default or kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[:24])
def test_the_flags_still_parse(command):
    words = shlex.split(command)
    assert type(parse(words)).__name__.lower().removesuffix("command") == words[0]
