"""`evaluate`: an agent's steady state, and whether it keeps the limits."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, as_agent, identity_of
from cvno_baselines.controllers.pmc import PMC
from cvno_baselines.controllers.shield import is_guaranteed
from cvno_baselines.environment import penalty_of, rivals_of
from cvno_baselines.evaluation.figures import Figures, estimates_of
from cvno_baselines.learned.training_task import (
    CALIBRATED_ANEW,
    TrainingTask,
    misplaced_rivals,
    was_calibrated_anew,
)
from cvno_baselines.simulation import display
from cvno_baselines.simulation.control_variates import block_length
from cvno_baselines.simulation.effort import series_caveats
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.fingerprint import ChangeWatch
from cvno_baselines.simulation.lengths import Lengths, checked_lengths
from cvno_baselines.simulation.limits import JUDGED, joined, label_limits
from cvno_baselines.simulation.measurement import Measurement, Samples
from cvno_baselines.simulation.seeds import part_of
from cvno_baselines.simulation.units import decimals
from cvno_baselines.simulation.verdict import KEEPS, Findings, judge, judge_shielded
from cvno_baselines.wrappers.stack.ignored import ignored_wrappers
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, ScenarioSource, for_stdout, plays_alike, show_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY = ("score", "profit", "revenue", "sensing_cost", "leasing_cost", "refunds", "energy_cost")
_PAIRED_BY = ("control_variates", "seeds", "burn_in", "slots")


class Default(float):
    """A parameter's default value, which can be told from the same number given by a caller."""


_NO_PENALTY = Default(0)


class DriftWarning(UserWarning):
    """The backlog had not settled, so the averages are not yet those of the steady state."""


@dataclass(frozen=True)
class Evaluation(Figures):
    """The result of `evaluate`: an agent's long-run averages, and the verdict on its limits."""

    verdict: str
    """The verdict on all limits together: "keeps", "breaks" or "undecided"."""
    drifting: bool
    """Whether the backlog had not settled."""
    scenario: Scenario = field(repr=False)
    """The scenario that was played."""
    backlog_penalty: float
    """The backlog penalty c of the score."""
    seeds: tuple[int, ...] = field(repr=False)
    """The seeds that were played."""
    burn_in: int
    """The slots per seed that were played first, and not counted."""
    slots: int
    """The slots per seed that were counted."""
    collision_slots: int
    """The slots per seed behind the ratios: more than `slots` if the verdict needed more."""
    _samples: Samples = field(repr=False, compare=False)
    rescored: bool = False
    """Whether all figures are over `collision_slots`, as only that longer run kept the limits."""
    _paired: Findings | None = field(default=None, repr=False, compare=False)
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _rivals: Sequence[Agent] = field(default=(), repr=False, compare=False)
    _rival_identities: tuple[object, ...] = field(default=(), repr=False, compare=False)
    _change: str | None = field(default=None, repr=False, compare=False)
    control_variates: bool = field(default=False, kw_only=True)
    """Whether the luck of the draws was taken out of the averages, and of each seed's record."""

    @property
    def keeps_limits(self) -> bool:
        """Whether the verdict is "keeps"."""
        return self.verdict == KEEPS

    @property
    def worst_ratio(self) -> Estimate:
        """The highest ratio that is judged: of expected collisions, drops or an extra limit."""
        ratio = Estimate.of(joined(self._samples, JUDGED))
        pairs = zip(ratio.mean.tolist(), ratio.half_width.tolist(), strict=True)
        return Estimate(*max(pairs, default=(0.0, 0.0)))

    def minus(self, other: "Evaluation") -> Figures:
        """Return the differences from another agent, paired by seed.

        The differences are over the first `slots`, even if either evaluation is `rescored`. Both
        agents must have met the same rivals, or each must have played against itself.

        Args:
            other: The evaluation to subtract, of the same scenario, penalty, seeds and lengths.
        """
        if not plays_alike(self.scenario, other.scenario):
            raise ValueError("these evaluations cannot be paired: they differ in scenario")
        for name in ("backlog_penalty", *_PAIRED_BY):
            if getattr(self, name) != getattr(other, name):
                raise ValueError(f"these evaluations cannot be paired: they differ in {name}")
        if self._rival_identities != other._rival_identities:
            raise ValueError(
                "these evaluations cannot be paired: they differ in their rivals, so give both the "
                "same environment from versus"
            )
        if self._findings.late or other._findings.late:
            warnings.warn(
                f"these differences are over {self.slots:,} slots in which an agent exceeded the "
                "limits that it kept later: raise burn_in or slots",
                stacklevel=2,
            )
        samples, others = self._findings.samples, other._findings.samples
        return Figures(**estimates_of(self.scenario, {n: samples[n] - others[n] for n in samples}))

    @cached_property
    def versus_pmc(self) -> Figures:
        """The paired differences from warm-started PMC at its best V, which runs on first use."""
        pmc = PMC(self.scenario, backlog_penalty=self.backlog_penalty)
        run = {name: getattr(self, name) for name in _PAIRED_BY}
        env = plain_env(self.scenario, self._rivals) if self._rivals else self.scenario
        return self.minus(evaluate(pmc, env, self.backlog_penalty, **run))

    def records(self) -> list[dict[str, float]]:
        """Return one dict per seed, ready for `pandas.DataFrame`."""
        scalars = self._scalars()
        return [
            {"seed": seed} | {name: float(values[row]) for name, values in scalars.items()}
            for row, seed in enumerate(self.seeds)
        ]

    @show_progress("drawing")
    def figures(self) -> dict[str, "Figure"]:
        """Return Matplotlib figures by name: "scores" by seed, and "collisions" by limit."""
        scores, panel = display.figure(size=(6.4, 3))
        panel.plot(self._samples["score"], "o", markersize=4)
        panel.axhspan(self.score.low, self.score.high, color="black", alpha=0.15)
        panel.set(xlabel="seed, in order", ylabel="score, and its 95% interval")
        ratio = Estimate.of(joined(self._samples, JUDGED))
        if not len(ratio.mean):
            return {"scores": scores}
        collisions, panel = display.figure(size=(6.4, 3))
        panel.bar(range(len(ratio.mean)), ratio.mean, yerr=ratio.half_width)
        panel.axhline(1, color="black", linewidth=1)
        label_limits(panel, self.scenario)
        return {"scores": scores, "collisions": collisions}

    def __str__(self) -> str:
        lines = (f"{name:13} {text}" for name, text in self._lines().items())
        return for_stdout("\n".join([*lines, *self._notes]))

    def _repr_html_(self) -> str:
        table = display.html_table(("per slot", "mean ± 95%"), self._lines().items())
        return table + display.html_lines(self._notes)

    @property
    def _findings(self) -> Findings:
        own = Findings(self._samples, self.drifting, self.verdict, self.collision_slots)
        return self._paired or own

    def _scalars(self) -> Samples:
        """Return the figures that are one number per seed, with each extra cost by its name."""
        scalars = {name: rows for name, rows in self._samples.items() if rows.ndim == 1}
        costs = np.transpose(self._samples.get("extra_costs", ()))
        return scalars | dict(zip(self.extra_costs, costs, strict=True))

    def _lines(self) -> dict[str, str]:
        money = f".{decimals(self.revenue.mean or self.score.mean)}f"
        lines = {
            name: format(
                Estimate.of(rows), money if name in (*_MONEY, *self.extra_costs) else ".2f"
            )
            for name, rows in self._scalars().items()
        }
        for name, ratio in self.extra_ratio.items():
            lines[f"{name}_ratio"] = f"{ratio:.2f} of its limit"
        if self.scenario.has_deadlines:
            lines["drop_ratio"] = f"{self.drop_ratio:.2f}"
        verdict = f"{self.verdict}, drifting" if self.drifting else self.verdict
        return lines | {"limits": f"{verdict} (worst ratio {self.worst_ratio:.2f})"}


def evaluate(
    agent: AgentLike,
    env: ScenarioSource,
    backlog_penalty: float = _NO_PENALTY,
    *,
    seeds: int | Sequence[int] = 64,
    burn_in: int = 3000,
    slots: int | None = None,
    max_slots: int | None = None,
    progress: Callable[[int], object] | None = None,
    control_variates: bool = True,
) -> Evaluation:
    """Measure an agent's long-run averages, over one endless episode per seed.

    If an agent comes under a limit only in the longer run that `max_slots` allows, every figure is
    of that whole run, and `rescored` is set. Differences still use the first `slots`. A run may
    have 10¹² slots, and 10⁹ for its seeds × areas × `buffer_size`, which counts up to 32,768.

    Args:
        agent: Anything with `predict(observation, state, episode_start, deterministic)`, which
            gets one batch row per seed, and keeps any memory in the `state` that it returns. Or a
            function from one observation to one action. A function is called for all seeds in
            turn, so it must have no memory.
        env: An environment or a scenario. Only its scenario is used, not its wrappers or reward.
            `wrapped_agent` carries wrappers over. Measured data replay their evaluation part.
            With several operators, the agent meets the rivals of `versus`, or else itself.
        backlog_penalty: c in the score, profit − c × backlog.
        seeds: How many of the standard evaluation seeds to use, or the seeds themselves.
        burn_in: The slots per seed that are played first, and not counted.
        slots: The slots per seed that are counted. By default 3,000 with control variates, and
            20,000 without them or on measured data. Deadlines need up to 14,000. A scenario whose
            slots are slow gets fewer.
        max_slots: While the ratios' intervals leave the verdict open, the run doubles in length,
            up to this. By default 16 × the `slots` that you give, or else up to 320,000.
        progress: Called with the size of each batch of slots that has been played.
        control_variates: Takes the luck of the draws out of the averages, which leaves their means
            as they are, and narrows their intervals. `False` gives uncorrected means, and so does
            a scenario with a `process`, or a run of less than about 6,000 slots in all.
    """
    notes = [*ignored_wrappers(env, agent)]
    if isinstance(backlog_penalty, Default) and penalty_of(env):
        notes.append(
            f"the score is at backlog_penalty=0, although the environment has {penalty_of(env):g}: "
            "give evaluate the one that you mean"
        )
    scenario = part_of(scenario_of(env), "evaluation")
    penalty = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)
    lengths = checked_lengths(scenario, seeds, burn_in, slots, max_slots, control_variates)
    notes += series_caveats(scenario, lengths.slots)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    result = measure(as_agent(agent), scenario, penalty, lengths, progress, rivals_of(env))
    if scenario.operators > 1 and not result._rivals:
        notes.append("the agent played against itself: for other rivals, pass versus(rivals)")
    if change := note_on_change(result):
        notes.append(f"the agent {change}")
        warnings.warn(notes[-1], stacklevel=2)
    if result.drifting:
        message = "the backlog is still drifting: raise burn_in, unless the policy is unstable"
        warnings.warn(message, DriftWarning, stacklevel=2)
    played = TrainingTask(scenario, penalty)
    if unlike := TrainingTask.of(agent, played).unlike(played):
        notes.append(f"the agent was made for another {unlike}")
    if was_calibrated_anew(agent):
        notes.append(f"the agent {CALIBRATED_ANEW}")
    notes += misplaced_rivals(result._rivals, scenario)
    if result.rescored:
        notes.append(
            f"the figures are of the {result.collision_slots:,} slots that it took to come within "
            f"the limits, but differences from other agents are of the first {result.slots:,}"
        )
    return replace(result, _notes=tuple(f"Note: {note}." for note in notes))


@show_progress("evaluating")
def measure(
    agent: Agent,
    scenario: Scenario,
    penalty: float,
    lengths: Lengths,
    progress: Callable[[int], object] | None = None,
    rivals: Sequence[Agent] = (),
    renew: Callable[[], Agent] | None = None,
) -> Evaluation:
    """Do what `evaluate` does, for arguments that have been checked, and without warnings.

    A shielded agent may play the seeds several times. `renew` gives the agent for each later time.
    """
    seeds, burn_in, slots, max_slots, control_variates = lengths
    block = block_length(scenario, len(seeds), slots) if control_variates else None
    watches: list[ChangeWatch] = []

    def start(debts: np.ndarray | float = 0.0) -> Measurement:
        playing = renew() if renew and watches else agent
        watch = ChangeWatch(playing)
        watches.append(watch)

        def played(slots: int) -> None:
            watch.look_early()
            if progress is not None:
                progress(slots)

        return Measurement(playing, scenario, seeds, burn_in, played, debts, rivals, block)

    if is_guaranteed(agent):
        findings = judge_shielded(start, agent.allowance, penalty, slots, max_slots)
    else:
        findings = judge(start(), penalty, slots, max_slots)
    watches[-1].look()
    shown = findings.whole or findings
    return Evaluation(
        **estimates_of(scenario, shown.samples),
        verdict=findings.verdict,
        drifting=shown.drifting,
        scenario=scenario,
        backlog_penalty=penalty,
        seeds=seeds,
        control_variates=block is not None,
        burn_in=burn_in,
        slots=slots,
        collision_slots=findings.collision_slots,
        _samples=shown.samples,
        rescored=findings.whole is not None,
        _paired=findings if findings.whole else None,
        _notes=(),
        _rivals=rivals,
        _change=next((watch.change for watch in watches if watch.change), None),
        _rival_identities=tuple(map(identity_of, rivals)),
    )


def warn_of_wrappers(agent: object, env: ScenarioSource | None, stacklevel: int) -> None:
    """Warn if a policy may have been trained behind wrappers that it will now play without."""
    for sentence in ignored_wrappers(env, agent):
        warnings.warn(sentence, stacklevel=stacklevel)


def note_on_change(result: Evaluation) -> str | None:
    """Return what to say of an agent that changed as it played, without the sentence's subject."""
    if result._change is None:
        return None
    return (
        f"changed as it played, in {result._change!r}. If that is learning, it has pooled all "
        "seeds, so its score is not repeatable and its intervals are too narrow: measure a learner "
        "with LearningLog, or keep what it learns in the state that predict returns"
    )


def paired_findings(result: Evaluation) -> Findings:
    """Return an evaluation's findings over the slots asked for, to pair with another agent's."""
    return result._findings
