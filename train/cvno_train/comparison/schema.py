"""The shape of `results.json`, and so of `Comparison.results`. It is all plain JSON."""

from typing import Any, Literal, TypedDict

from cvno_baselines.controllers.registry import Role

FORMAT_VERSION = 6

Value = float | str
"""What a study gives to a varied name."""


class Interval(TypedDict):
    """A mean, and half its 95% interval. Both are null where there is nothing to average."""

    mean: float
    half_width: float


class Intervals(TypedDict):
    """A mean and half its 95% interval for each channel, area, extra limit or extra cost."""

    mean: list[float]
    half_width: list[float]


class Match(TypedDict):
    """An agent's score against one rival."""

    score: Interval
    by_seed: list[float]
    earned: bool
    """Whether the agent kept the limits, with a settled backlog.

    Against a held-out rival, this says only that the agent did not clearly break a limit.
    """
    undecided: bool
    """Whether only an open verdict on the limits keeps the score from being `earned`."""


class Row(TypedDict, total=False):
    """One agent's results at one point. It also has every other figure of an `Evaluation`."""

    rank: int | None
    name: str
    agent: str
    """The name without any tuned setting. Runs that differ only in their seed share it."""
    setting: str
    kind: str
    """The type of agent, such as "controller" or "guided". Tables head it "type"."""
    role: Role | Literal["guest"]
    """The baseline's role, or "guest" for any agent that is not a baseline."""
    score: Interval
    profit: Interval
    backlog: Interval
    delay: Interval
    place: Interval
    """With hidden kinds: the score on a scale from the blind baseline, 0, to the informed, 1."""
    against: dict[str, Match]
    """The agent's match against each other agent, by name.

    This field and all down to `deviator` exist only with several operators. The row's other figures
    are then means against the field of rivals, and its ratios come from the worst of those matches.
    """
    against_strangers: dict[str, Match]
    """The agent's match against each held-out rival, by name.

    A row from format 3 lacks this field, `strangers` and `strangers_vs_best`.
    """
    strangers: Interval
    """The agent's mean score against the held-out rivals."""
    strangers_vs_best: Interval
    """The agent's lead in `strangers` over the best baseline there that breaks no limit."""
    itself: Match
    collusion: Interval
    """The score in self-play, on a scale from the `competitive` baseline, 0, to the cartel, 1."""
    deviation: Interval
    """The most that another agent gains against this one, over this agent's score in self-play."""
    deviator: str
    """The name of the agent that gains the `deviation`."""
    versus_pmc: dict[str, Interval]
    """Each figure's difference from the reference: PMC, or among operators the best rival."""
    versus_best: dict[str, Interval]
    """Each figure's difference from the best baseline."""
    baseline: bool
    weights_sha256: str | None
    remedy: str
    """The remark to show if the agent breaks a collision limit."""
    limits: str
    drifting: bool
    late: bool
    """Whether the agent kept the limits in the end, but exceeded them over the scored slots."""
    above_bound: bool
    rescored: bool
    """Whether the figures are of a longer run than the other rows'. Only format 2 allowed that."""
    shielded: bool
    calibrated_anew: bool
    """Whether the agent's multipliers were fitted to this scenario, which it was not trained on."""
    change: str | None
    """The end of a sentence on how the agent changed as it played, if it did. It is not ranked."""
    other_rivals: bool
    """Whether the row comes from stored results whose rivals played differently from these."""
    below_idle: bool
    """Whether the row is a baseline that breaks no limit, but scores less than selling nothing."""
    finished: bool
    """Whether training has finished. It is false for the checkpoint of an unfinished run."""
    recipe: str | None
    """A digest of a run's settings and scenario, without its `training_seed`."""
    training_seed: int | None
    notes: list[str]
    """The notes about this agent, which go with the row when it joins another comparison."""
    worst_ratio: Interval
    collision_slots: int
    revenue: Interval
    delay_p95: Interval
    blocked_share: Interval
    expected_collision_ratio: Intervals
    power_spent: Interval
    """The mean power per slot. Only a scenario with a price on energy has this figure."""
    drop_ratio: Intervals
    """Each area's drops ÷ its limit. Only a scenario with deadlines has this figure."""
    extra_ratio: Intervals
    """The use ÷ the limit for each of the scenario's extra limits in order, if it has any."""
    extra_costs: Intervals
    """The mean of each of the scenario's extra costs in order, if it has any."""
    samples: dict[str, list[float]] | None
    """Each figure's value on each seed. It is null in a row that came from format 1."""


class Group(Row, total=False):
    """The runs of one `agent`, with the means of their main figures."""

    runs: int
    ranked: int
    kept_limits: int
    averaged: int


class StoredBound(TypedDict):
    """An upper bound with its error, or the reason why there is no bound."""

    value: float | None
    error: float | None
    tolerated: float | None
    """The bound for an agent that collides as often as the verdict tolerates."""
    why_not: str | None


class Results(TypedDict, total=False):
    """The results of one comparison, or of a study.

    A study has only the first three keys, and each of its `points` is the results of one
    comparison.
    """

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
    """The names of the rivals that each score is a mean against. A lone operator has none."""
    competitive: str
    """With rivals: the row at 0 on the index of collusion. In format 3 that is BestReplyPMC."""
    no_index: str | None
    """With rivals: why there is no index of collusion, or null if there is one."""
    best_controller: str
    """The name of the baseline that should be the best, whether or not its row is ranked."""
    left_out: list[str]
    """The baselines of this scenario that the user has chosen not to play."""
    best_baseline: str | None
    blind_baseline: str | None
    """The name of the row whose `place` is 0, if the rows have places."""
    agents: list[Row]
    failures: list[dict[str, str]]
    notes: list[str]
    bounds: dict[str, StoredBound]
    """The upper bounds, under the keys "score" and "profit"."""
    idle_score: float | None
    """The score of selling nothing. Only a scenario with drop limits or extra limits has it."""
    pmc_curve: list[dict[str, float]]
    pmc_curve_paired: bool
    """Whether `pmc_curve` was played on the rows' seeds and slots, and not on the tuning seeds."""
    seeds: list[int]
    burn_in: int
    slots: int
    control_variates: bool
    """Whether the luck of the draws was taken out of the figures, and of their samples."""
    collision_limits: list[float]
    scenario: dict[str, Any]
    """The scenario, with the keys of a scenario file.

    A function is stored as its outputs on fixed slots.
    """
    has_process: bool
    """Whether the scenario had a process of its own. Older results do not name the process."""
    versions: dict[str, str]
