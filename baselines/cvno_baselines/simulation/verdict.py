"""The verdict on a run: whether the agent kept its limits, and whether its backlog settled."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cvno_baselines.simulation.effort import slow_series
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.lengths import usual_slots
from cvno_baselines.simulation.limits import BEYOND_A_SHIELD, JUDGED, joined
from cvno_baselines.simulation.measurement import Measurement, Samples
from cvno_baselines.solver.limit_targets import MOST_WHILE_SETTLING, TOLERANCE

KEEPS, BREAKS, UNDECIDED = "keeps", "breaks", "undecided"
REALISED = "collision_ratio"
RATIOS = REALISED, *JUDGED


class Findings(NamedTuple):
    """The figures of the slots asked for, with the ratios and the verdict of all slots played."""

    samples: Samples
    drifting: bool
    verdict: str
    collision_slots: int
    whole: "Findings | None" = None
    """The findings of all slots played, if the agent kept its limits only over that longer run."""
    late: bool = False
    """Whether the agent was `overspending` in the slots asked for, but kept its limits later."""


def overspending(parts: Iterable[np.ndarray]) -> bool:
    """Say whether any group of mean ratios, such as the channels', has too much excess in total.

    An agent that keeps the limits may exceed each limit that it uses by 5%. An agent that exceeds a
    few limits by more, but has no greater excess in total, has gained no more from it.
    """
    used = (ratios[ratios > 0] for ratios in parts)
    return any(np.maximum(ratios, 1).sum() > TOLERANCE * len(ratios) for ratios in used)


def judge(run: Measurement, penalty: float, slots: int, max_slots: int) -> Findings:
    return _decided(run, _extended(run, penalty, slots, 0), penalty, max_slots, 0)


def judge_shielded(
    start: Callable[..., Measurement], allowance: float, penalty: float, slots: int, max_slots: int
) -> Findings:
    """Measure a shielded agent in the steady state, where its `allowance` is no help.

    The shield provably keeps the collision limits. A channel that is over its limit is running up
    debt, which may take millions of slots to reach the allowance. So the same slots are played
    again, starting from the higher debts that a later time would have. If a channel is still over
    when it starts at the allowance, it has repaid some debt in the burn-in, so its debt is set back
    to the allowance after the burn-in.

    A shield does nothing about drops or extra limits, so they are judged as any agent's are.
    """
    run = start()
    carried, held = np.zeros(run.debts.shape[1]), np.zeros(run.debts.shape[1], bool)
    # A shield lets a debt rise by 1 and drain again, so each seed starts elsewhere in that cycle.
    phase = np.random.default_rng(0).random(run.debts.shape)
    while True:
        findings = _extended(run, penalty, slots, len(held))
        # Collisions are rare, so luck may hide an excess in them that their expectation shows.
        ratios = np.maximum(*(findings.samples[name].mean(0) for name in (REALISED, JUDGED[0])))
        over = (ratios > TOLERANCE) & ~held
        if not over.any():
            return _decided(run, findings, penalty, max_slots, len(held))
        held |= over & (carried == allowance)
        later = np.minimum(4 * np.maximum(run.debts.mean(0), carried) + 1, allowance)
        carried = np.where(ratios > 1, later, carried)
        run = start(np.maximum(carried - phase, 0))
        run.debts[:] = np.where(held, allowance - phase, run.debts)


def decided_ratios(run: Measurement, max_slots: int) -> Samples:
    """Double a run until its verdict is decided or it has `max_slots`, and return its ratios."""
    while _verdict(joined(run.samples(0), JUDGED)) == UNDECIDED and run.slots < max_slots:
        run.extend(run.slots)
    return {name: rows for name, rows in run.samples(0).items() if name in RATIOS}


def _decided(
    run: Measurement, scored: Findings, penalty: float, max_slots: int, proven: int
) -> Findings:
    """Double the run's length, up to `max_slots`, while the verdict is undecided.

    Only the ratios come from the longer run, so the other figures stay paired between agents.
    """
    whole = scored
    while (whole.verdict == UNDECIDED or _may_yet_settle(run, whole)) and run.slots < max_slots:
        whole = _extended(run, penalty, min(2 * run.slots, max_slots), proven)
    samples = scored.samples | {n: rows for n, rows in whole.samples.items() if n in RATIOS}
    findings = whole._replace(samples=samples, drifting=scored.drifting)
    judged = BEYOND_A_SHIELD if proven else JUDGED
    early = [scored.samples[name].mean(0) for name in judged if name in scored.samples]
    if whole.verdict == KEEPS and any((ratios > TOLERANCE).any() for ratios in early):
        return findings._replace(whole=whole, late=overspending(early))
    return findings


def _may_yet_settle(run: Measurement, findings: Findings) -> bool:
    """Say whether a small excess may be that of multipliers which are still finding their level.

    Control variates make a short run precise, but no more typical. So such an excess is final only
    after as many slots as a plain run has.
    """
    if findings.verdict != BREAKS or not run.has_control_variates:
        return False
    is_small = joined(findings.samples, JUDGED).mean(0).max() < MOST_WHILE_SETTLING
    return bool(is_small) and run.slots < usual_slots(run.scenario, control_variates=False)


def _extended(run: Measurement, penalty: float, slots: int, proven: int) -> Findings:
    """Play on until the run has `slots`, and judge all limits but the first `proven`."""
    early = run.extend(max(slots // 2 - run.slots, 0)).samples(penalty)["backlog"]
    samples = run.extend(slots - run.slots).samples(penalty)
    comparable = not slow_series(run.scenario, slots)  # Else the halves replay different rows.
    drifting = (comparable and _halves_differ(early, samples["backlog"])) or _hoards(run)
    ratios = joined(samples, JUDGED)
    verdict = _verdict(ratios[:, proven:])
    if verdict == KEEPS and (Estimate.of(ratios).low > TOLERANCE).any():
        verdict = UNDECIDED  # A proof holds in the long run, and this run is not long enough.
    return Findings(samples, drifting, verdict, slots)


def _verdict(ratios: np.ndarray) -> str:
    """Return the verdict on the limits, from ratios with one row per seed.

    To keep them, every limit's 95% interval must lie under `TOLERANCE`. To break them, one interval
    must lie above it. One limit among many may stray by chance, so the intervals of this second
    test are widened for the number of limits.
    """
    if (Estimate.of(ratios).high <= TOLERANCE).all():
        return KEEPS
    widened = Estimate.of(ratios, confidence=1 - 0.01 / ratios.shape[1])
    return BREAKS if (widened.low > TOLERANCE).any() else UNDECIDED


def _halves_differ(first_half: np.ndarray, whole: np.ndarray) -> bool:
    """Say whether the mean backlogs of a run's halves differ significantly, and by over 2%."""
    change = Estimate.of(2 * (whole - first_half), confidence=0.999)
    return bool(abs(change.mean) > max(change.half_width, 0.02 * whole.mean()))


def _hoards(run: Measurement) -> bool:
    """Say whether the backlog grew by 1% of the admitted packets, or significantly by 0.05%."""
    growth, admitted = Estimate.of(run.backlog_growth(), confidence=0.999), run.admitted()
    return bool(growth.mean > np.clip(growth.half_width, 5e-4 * admitted, 0.01 * admitted))
