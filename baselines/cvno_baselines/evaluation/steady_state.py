"""`evaluate`: an agent's steady state, and whether it keeps the limits."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, BatchAgent, identity_of
from cvno_baselines.controllers.pmc import PMC
from cvno_baselines.controllers.shield import is_guaranteed
from cvno_baselines.controllers.shielded_debts import settled_debts
from cvno_baselines.environment import backlog_penalty_for, rivals_of
from cvno_baselines.evaluation.averages import Averages, estimates_of
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.training_task import (
    CALIBRATED_ANEW,
    TrainingTask,
    misplaced_rivals,
    was_calibrated_anew,
)
from cvno_baselines.simulation import display
from cvno_baselines.simulation.changes import CHANGED, ChangeWatch
from cvno_baselines.simulation.effort import data_caveats
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.lengths import Lengths, checked_lengths
from cvno_baselines.simulation.limits import JUDGED, joined, label_limits
from cvno_baselines.simulation.measurement import Measurement, Samples
from cvno_baselines.simulation.seeds import part_of
from cvno_baselines.simulation.shared_noise import SharedNoise
from cvno_baselines.simulation.units import decimals
from cvno_baselines.simulation.verdict import KEEPS, judge
from cvno_baselines.wrappers.stack.effects import notes_on_rewards
from cvno_baselines.wrappers.to_agent import meeting
from cvno_gym import Scenario, scenario_of
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import plays_alike
from cvno_gym.system.progress import show_progress
from cvno_gym.system.source import is_our_module
from cvno_gym.system.streams import for_stdout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY = ("score", "profit", "revenue", "sensing_cost", "leasing_cost", "refunds", "energy_cost")
THE_AGENT = "the agent"
_PAIRED_BY = ("control_variates", "seeds", "burn_in", "slots")


class DriftWarning(UserWarning):
    """The run had not settled, so the averages are not yet those of the steady state."""


@dataclass(frozen=True)
class Evaluation(Averages):
    """The result of `evaluate`: an agent's long-run averages, and the verdict on its limits."""

    verdict: str
    """The verdict on all limits together: "keeps", "breaks" or "undecided"."""
    drifting: bool
    """Whether the backlog had not settled, or the use of an exceeded limit was still falling."""
    scenario: Scenario = field(repr=False)
    """The scenario that was played."""
    late: bool
    """Whether the agent kept the limits in a longer run, but exceeded them in the scored slots."""
    seeds: tuple[int, ...] = field(repr=False)
    """The seeds that were played."""
    burn_in: int
    """The slots per seed that were played first, and not counted."""
    slots: int
    """The slots per seed that were counted."""
    collision_slots: int
    """The slots per seed behind the ratios: more than `slots` if the verdict needed more."""
    samples: Samples = field(repr=False, compare=False)
    """For each average, by its name, an array with a row for each seed."""
    rivals: Sequence[Agent] = field(repr=False, compare=False)
    """The rivals that the agent met. There are none if it played alone, or against itself."""
    changed: tuple[str, ...] = field(repr=False, compare=False)
    """Who has learned outside its `state`: "the agent" or a rival. `evaluate` refuses either."""
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """What a reader of the score should know, as printed under it."""
    control_variates: bool = field(default=False, kw_only=True)
    """Whether the luck of the draws was taken out of the averages, and of each seed's record."""

    @property
    def keeps_limits(self) -> bool:
        """Whether the verdict is "keeps", and not only `late`."""
        return self.verdict == KEEPS and not self.late

    @property
    def worst_ratio(self) -> Estimate:
        """The highest ratio that is judged: of expected collisions, drops or an extra limit."""
        ratio = Estimate.of(joined(self.samples, JUDGED))
        pairs = zip(ratio.mean.tolist(), ratio.half_width.tolist(), strict=True)
        return Estimate(*max(pairs, default=(0.0, 0.0)))

    def minus(self, other: Evaluation) -> Averages:
        """Return the differences from another agent, paired by seed.

        Both agents must have met the same rivals, or each must have played against itself.

        Args:
            other: The evaluation to subtract, of the same scenario, penalty, seeds and lengths.
        """
        if not plays_alike(self.scenario, other.scenario):
            raise ValueError("these evaluations cannot be paired: they differ in scenario")
        for name in ("backlog_penalty", *_PAIRED_BY):
            if getattr(self, name) != getattr(other, name):
                raise ValueError(f"these evaluations cannot be paired: they differ in {name}")
        if [*map(identity_of, self.rivals)] != [*map(identity_of, other.rivals)]:
            raise ValueError(
                "these evaluations cannot be paired: they differ in their rivals, so give both the "
                "same environment from versus"
            )
        if self.late or other.late:
            raise ValueError(
                f"these evaluations cannot be paired: in the {self.slots:,} slots that are scored, "
                "an agent exceeded the limits that it kept later, so raise burn_in or slots"
            )
        differences = {name: rows - other.samples[name] for name, rows in self.samples.items()}
        averages = estimates_of(self.scenario, differences)
        return Averages(**averages, backlog_penalty=self.backlog_penalty)

    @cached_property
    def versus_pmc(self) -> Averages:
        """The paired differences from warm-started PMC at its best V, which runs on first use."""
        pmc = PMC(self.scenario, backlog_penalty=self.backlog_penalty)
        lengths = Lengths(self.seeds, self.burn_in, self.slots, self.slots, self.control_variates)
        return self.minus(measure(pmc, self.scenario, self.backlog_penalty, lengths, self.rivals))

    def records(self) -> list[dict[str, float]]:
        """Return one dict per seed, ready for `pandas.DataFrame`."""
        scalars = self._scalars()
        return [
            {"seed": seed} | {name: float(values[row]) for name, values in scalars.items()}
            for row, seed in enumerate(self.seeds)
        ]

    @show_progress("drawing")
    def figures(self) -> dict[str, Figure]:
        """Return Matplotlib figures by name: "scores" by seed, and "collisions" by limit."""
        scores, panel = display.figure(size=(6.4, 3))
        panel.plot(self.samples["score"], "o", markersize=4)
        panel.axhspan(self.score.low, self.score.high, color="black", alpha=0.15)
        panel.set(xlabel="seed, in order", ylabel="score, and its 95% interval")
        ratio = Estimate.of(joined(self.samples, JUDGED))
        if not len(ratio.mean):
            return {"scores": scores}
        collisions, panel = display.figure(size=(6.4, 3))
        panel.bar(range(len(ratio.mean)), ratio.mean, yerr=ratio.half_width)
        panel.axhline(1, color="black", linewidth=1)
        label_limits(panel, self.scenario)
        return {"scores": scores, "collisions": collisions}

    def __str__(self) -> str:
        lines = (f"{name:13} {text}" for name, text in self._lines().items())
        return for_stdout("\n".join([*lines, *self.notes]))

    def _repr_html_(self) -> str:
        table = display.html_table(("per slot", "mean ± 95%"), self._lines().items())
        return table + display.html_lines(self.notes)

    def _scalars(self) -> Samples:
        """Return the averages that are one number per seed, with each extra cost by its name."""
        scalars = {name: rows for name, rows in self.samples.items() if rows.ndim == 1}
        costs = np.transpose(self.samples.get("extra_costs", ()))
        return scalars | dict(zip(self.extra_costs, costs, strict=True))

    def _lines(self) -> dict[str, str]:
        money = f".{decimals(self.revenue.mean or self.score.mean)}f"
        lines = {
            name: format(
                Estimate.of(rows), money if name in (*_MONEY, *self.extra_costs) else ".2f"
            )
            for name, rows in self._scalars().items()
        }
        lines["score"] += f" (profit − {self.backlog_penalty:g} × backlog)"
        for name, ratio in self.extra_ratio.items():
            lines[f"{name}_ratio"] = f"{ratio:.2f} of its limit"
        if self.scenario.has_deadlines:
            lines["drop_ratio"] = f"{self.drop_ratio:.2f}"
        flaws = {"drifting": self.drifting, "late": self.late}
        verdict = ", ".join([self.verdict, *(flaw for flaw in flaws if flaws[flaw])])
        return lines | {"limits": f"{verdict} (worst ratio {self.worst_ratio:.2f})"}


def evaluate(
    agent: AgentLike,
    env: ScenarioSource,
    backlog_penalty: float | None = None,
    *,
    seeds: int | Sequence[int] = 64,
    burn_in: int = 3000,
    slots: int | None = None,
    max_slots: int | None = None,
    progress: Callable[[int], object] | None = None,
    control_variates: bool = True,
) -> Evaluation:
    """Measure an agent's long-run averages, over one endless episode per seed.

    A run may have 10¹² slots, and 10⁹ for its seeds × areas × `buffer_size`, which counts up to
    32,768.

    Args:
        agent: Anything with `predict`, which gets a batch with one row per seed. It may also take
            Stable-Baselines3's `state`, `episode_start` and `deterministic`, and must keep any
            memory in the `state` that it returns. Or a function from one observation to one action.
        env: An environment or a scenario. A policy of yours plays behind its wrappers, as
            `wrapped_agent` describes. This package's agents play without them. Measured data replay
            their evaluation part. With several operators, the agent meets the rivals of `versus`,
            or else itself.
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

    Raises:
        ValueError: For an agent or a rival that learns or remembers outside its `state`, and for a
            wrapper that cannot be played.
    """
    scenario, rivals = part_of(scenario_of(env), "evaluation"), rivals_of(env)
    penalty = backlog_penalty_for(env, backlog_penalty)
    lengths = checked_lengths(scenario, seeds, burn_in, slots, max_slots, control_variates)
    notes = data_caveats(scenario, lengths.slots)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    agent = meeting(agent, env)
    result = measure(agent, scenario, penalty, lengths, rivals, progress)
    if result.changed:
        raise ValueError(f"{result.changed[0]} {CHANGED}")
    if result.drifting:
        message = "the run has not settled: raise burn_in, unless the policy is unstable"
        warnings.warn(message, DriftWarning, stacklevel=2)
    notes += [*notes_on_rewards(env), *misplaced_rivals(rivals, scenario)]
    if scenario.operators > 1 and not rivals:
        notes.append("the agent played against itself: for other rivals, pass versus(rivals)")
    played = TrainingTask(scenario, penalty)
    if unlike := TrainingTask.of(agent, played).unlike(played):
        notes.append(f"the agent was made for another {unlike}")
    if was_calibrated_anew(agent):
        notes.append(f"the agent {CALIBRATED_ANEW}")
    return replace(result, notes=tuple(f"Note: {note}." for note in notes))


@show_progress("evaluating")
def measure(
    agent: Agent,
    scenario: Scenario,
    penalty: float,
    lengths: Lengths,
    rivals: Sequence[Agent] = (),
    progress: Callable[[int], object] | None = None,
) -> Evaluation:
    """Do what `evaluate` does, for arguments that have been checked, and without any notes."""
    seeds, burn_in, slots, max_slots, _ = lengths
    watches = {}
    if _may_change(agent):
        watches[THE_AGENT] = ChangeWatch(agent, scenario, len(seeds))
    for number, rival in enumerate(rivals):
        if _may_change(rival):
            rows = len(seeds) * (scenario.operators - 1)
            watches[f"rival {number}"] = ChangeWatch(rival, scenario, rows)
    noise = SharedNoise(watches.values()) if watches else None
    prepare = settled_debts(agent, scenario, rivals, lengths)
    run = Measurement(agent, scenario, lengths, rivals, progress, noise, prepare)
    findings = judge(run, penalty, slots, max_slots, is_guaranteed(agent))
    return Evaluation(
        **estimates_of(scenario, findings.samples),
        verdict=findings.verdict,
        drifting=findings.drifting,
        late=findings.late,
        scenario=scenario,
        backlog_penalty=penalty,
        seeds=seeds,
        control_variates=run.has_control_variates,
        burn_in=burn_in,
        slots=slots,
        collision_slots=findings.collision_slots,
        samples=findings.samples,
        rivals=rivals,
        changed=tuple(name for name, watch in watches.items() if watch.has_changed()),
    )


def _may_change(agent: Agent) -> bool:
    """Say whether an agent may hold a user's code. This package's baselines never change."""
    is_ours = isinstance(agent, BatchAgent) and is_our_module(agent.predict.__module__)
    return isinstance(agent, PolicyAgent) or not is_ours
