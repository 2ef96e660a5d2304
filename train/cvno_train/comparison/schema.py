"""The shape of `results.json`, and so of `Comparison.results`. It is all plain JSON."""

from typing import Any, Literal, TypedDict

from cvno_baselines.controllers.registry import Role

FORMAT_VERSION = 4

Value = float | str
"""What a study gives to a varied name."""
Record = dict[str, object]
"""A line of `results.csv`."""


class Interval(TypedDict):
    """A mean, and half its 95% interval. They are null where there is nothing to average."""

    mean: float
    half_width: float


class Intervals(TypedDict):
    """The same for each channel, or each area."""

    mean: list[float]
    half_width: list[float]


class Match(TypedDict):
    """An agent's score against one rival."""

    score: Interval
    by_seed: list[float]
    earned: bool
    """Whether it kept the limits, with a settled backlog."""


class Row(TypedDict, total=False):
    """One agent at one point. Besides these, it has every other figure of an `Evaluation`."""

    rank: int | None
    name: str
    agent: str
    """The name without any tuned setting. Runs that differ only in their seed share it."""
    setting: str
    kind: str
    role: Role | Literal["guest"]
    """A guest is any agent that is no baseline."""
    score: Interval
    profit: Interval
    backlog: Interval
    delay: Interval
    place: Interval
    """Only with hidden kinds: from the blind baseline, at 0, to the informed one, at 1."""
    against: dict[str, Match]
    """Only with several operators, as is all down to `deviator`. The other figures are then the
    means against the field, and the ratios are those of the worst of these matches."""
    against_strangers: dict[str, Match]
    """A row from format 3 lacks this and the next two."""
    strangers: Interval
    """Its mean score against them."""
    strangers_vs_best: Interval
    """From the baseline that scores most against them."""
    itself: Match
    collusion: Interval
    """From the `competitive` row against itself, at 0, to the cartel, at 1."""
    deviation: Interval
    """The most that another row gains by playing against this one in its twin's place."""
    deviator: str
    versus_pmc: dict[str, Interval]
    """From the reference."""
    versus_best: dict[str, Interval]
    baseline: bool
    weights_sha256: str | None
    remedy: str
    """What to say if it breaks a collision limit."""
    limits: str
    drifting: bool
    late: bool
    """It kept the limits in the end, but exceeded them over the slots that are scored."""
    above_bound: bool
    rescored: bool
    """Its figures are of a longer run than the others'. Only a row from format 2 can be so."""
    shielded: bool
    calibrated_anew: bool
    """Its prices for the limits were fitted to this scenario, which it was not trained on."""
    other_rivals: bool
    """It comes from results whose field played otherwise than the one here."""
    below_idle: bool
    """It is a baseline that keeps the limits only at a lower score than selling nothing has."""
    finished: bool
    """False for the checkpoint of a run that is still to be trained."""
    recipe: str | None
    """A digest of a run's settings and scenario, without its `training_seed`."""
    training_seed: int | None
    notes: list[str]
    """Those of the results' notes that are on this row, and go with it when it joins others."""
    worst_ratio: Interval
    collision_slots: int
    revenue: Interval
    delay_p95: Interval
    blocked_share: Interval
    expected_collision_ratio: Intervals
    power_spent: Interval
    """Only with a price on energy."""
    drop_ratio: Intervals
    """Only with deadlines."""
    extra_ratio: Intervals
    """Only with extra limits, in the order of the scenario's."""
    extra_costs: Intervals
    """Likewise."""
    samples: dict[str, list[float]] | None
    """Each figure's value on each seed. It is null in a row that came from format 1."""


class Group(Row, total=False):
    """The runs of one `agent`, with the means of their main figures."""

    runs: int
    ranked: int
    kept_limits: int
    averaged: int


class StoredBound(TypedDict):
    value: float | None
    error: float | None
    tolerated: float | None
    """The bound for an agent that collides as often as the verdict tolerates."""
    why_not: str | None


class Results(TypedDict, total=False):
    """A comparison. A study has only the first three keys, and each of its points is one."""

    format_version: int
    command: str
    points: list["Results"]
    values: dict[str, Value]
    backlog_penalty: float
    quick: bool
    frozen: "Results"
    """Only in a frozen study: the `scenario` and `backlog_penalty` that agents were made for."""
    reference: str
    rivals: list[str]
    """The field, against which each score is a mean. A lone operator has none."""
    competitive: str
    """With rivals: the row at 0 on the index of collusion. In format 3 that is BestReplyPMC."""
    no_index: str | None
    """With rivals: why there is no such index, if there is none."""
    best_controller: str
    """The baseline that should be the best, in whatever state its row is."""
    best_baseline: str | None
    blind_baseline: str | None
    """The row at the place 0, if there are places."""
    agents: list[Row]
    failures: list[dict[str, str]]
    notes: list[str]
    bounds: dict[str, StoredBound]
    """On the "score", and on the "profit"."""
    idle_score: float | None
    """That of selling nothing. Only a scenario with drop limits or extra limits has it."""
    pmc_curve: list[dict[str, float]]
    pmc_curve_paired: bool
    """Whether it is of the slots that the rows are, and not of the tuning seeds."""
    seeds: list[int]
    burn_in: int
    slots: int
    collision_limits: list[float]
    scenario: dict[str, Any]
    """With the keys of a scenario file. A function is there as its answers on fixed slots."""
    has_process: bool
    """Whether the scenario had a process of its own. Older results do not name it."""
    versions: dict[str, str]
