"""Gymnasium environments for a cognitive mobile virtual network operator.

Importing this package registers `CVNO-v0`, `CVNO-Multi-v0`, `CVNO-Markov-v0`, `CVNO-TwoStage-v0`,
`CVNO-Hidden-v0` and `CVNO-Deadline-v0`. The public interface is the names in `__all__`,
`cvno_gym.competition_v0` and `cvno_gym.sb3.SB3VecEnv`.
"""

from cvno_gym.system import source  # noqa: F401  Records the source files before their import.

# isort: split
import importlib
from types import ModuleType

from cvno_gym.codec import Observation, decode_observation, encode_action
from cvno_gym.engine.registration import register_ids
from cvno_gym.env import CVNOEnv
from cvno_gym.extras import Slots
from cvno_gym.files.series_file import read_series
from cvno_gym.files.trace_file import read_trace
from cvno_gym.presets import scenario_of
from cvno_gym.scenario import Scenario
from cvno_gym.series import Series
from cvno_gym.trace import Trace
from cvno_gym.vector import CVNOVectorEnv

__version__ = "0.5.0"
__all__ = [
    "CVNOEnv",
    "CVNOVectorEnv",
    "Observation",
    "Scenario",
    "Series",
    "Slots",
    "Trace",
    "decode_observation",
    "encode_action",
    "read_series",
    "read_trace",
    "scenario_of",
]

register_ids()


def __getattr__(name: str) -> ModuleType:
    """Import `competition_v0` on first use, since it needs PettingZoo."""
    if name != "competition_v0":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
