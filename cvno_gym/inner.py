"""The internal names of `cvno_gym` that `cvno_baselines` and `cvno_train` import.

This module is not for users. The three packages are released together, so any release may change
these names.
"""

from cvno_gym.codec import checked_observation
from cvno_gym.compiled.elementary import LN2, SPARE, exp, in_fours, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.random import derive, fill_uniform, uniform
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import (
    Bool,
    Bools,
    Float,
    Floats,
    Floats2D,
    Int,
    Ints,
    Ints2D,
    Singles,
    Struct,
)
from cvno_gym.engine.registration import EPISODE_SLOTS, IDS
from cvno_gym.engine.simulator import Simulator, checked_action, require_finite
from cvno_gym.fading import gain_distribution_of
from cvno_gym.files.scenario_file import (
    parse_value,
    scenario_from_dict,
    scenario_to_dict,
    with_settings,
)
from cvno_gym.files.trace_file import TraceOptions, read_recording
from cvno_gym.guards.checks import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Range,
    all_finite,
    hint,
    is_list,
    number_array,
    one_of,
)
from cvno_gym.guards.scenario_fields import ENERGY_NAMES, TAKEN_NAMES
from cvno_gym.guards.user_function import UserFunction, draws_set_by
from cvno_gym.presets import AnyEnv, ScenarioSource, VecEnv
from cvno_gym.scenario import (
    CODE_FIELDS,
    FIELDS,
    GAIN_CAP,
    NO_CODE,
    functions_of,
    plays_alike,
    recordings_of,
    require_functions,
    series_of,
    with_blank_functions,
)
from cvno_gym.slot.allocation import Links, allocate, empty_links, list_links
from cvno_gym.slot.competition import step_operators
from cvno_gym.slot.deadlines import rescue
from cvno_gym.slot.decision import Decision, empty_decision, largest, share
from cvno_gym.slot.demand import kind_curve, user_rate
from cvno_gym.slot.derived import once_per_scenario
from cvno_gym.slot.layout import (
    BACKLOG_LOG_UNIT,
    BACKLOG_UNIT,
    DEBT_LOG_UNIT,
    GAIN_UNIT,
    USERS_LOG_UNIT,
    layout_of,
)
from cvno_gym.slot.model import Model, model_of, probabilities
from cvno_gym.slot.outcome import Outcome, extra_lengths
from cvno_gym.slot.played import Played, empty_played, extra_amounts, keep_slot
from cvno_gym.slot.sensing import confidence, report_chances
from cvno_gym.slot.step import State
from cvno_gym.system.atomic_write import write_atomically
from cvno_gym.system.folders import cache_folder, expanded, make_writable_folder
from cvno_gym.system.lock import Lock, independent_copy
from cvno_gym.system.optional_dependency import needs_extra
from cvno_gym.system.progress import Wait, advance, show_progress
from cvno_gym.system.source import is_our_module, source_stamp
from cvno_gym.system.streams import Lossy, for_stdout, in_ascii
