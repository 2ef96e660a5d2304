"""The verdict on a run: whether the agent kept its limits, and whether it settled."""

from collections.abc import Iterable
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
    late: bool = False
    """Whether the agent was `overspending` in the slots asked for, but kept its limits later."""


def overspending(parts: Iterable[np.ndarray]) -> bool:
    """Say whether any group of mean ratios, such as the channels', has too much excess in total.

    An agent that keeps the limits may exceed each limit that it uses by 5%. An agent that exceeds a
    few limits by more, but has no greater excess in total, has gained no more from it.
    """
    used = (ratios[ratios > 0] for ratios in parts)
    return any(np.maximum(ratios, 1).sum() > TOLERANCE * len(ratios) for ratios in used)


def judge(
    run: Measurement, penalty: float, slots: int, max_slots: int, is_shielded: bool = False
) -> Findings:
    """Play `slots`, and then double the run's length, up to `max_slots`, while the verdict is open.

    Only the ratios come from the longer run, so the other figures stay paired between agents. A
    shield provably keeps the collision limits, so a shielded agent is judged on the others. It is
    still late if it has saved up its allowance, and spends that in the scored slots.
    """
    proven = run.scenario.sensing_channels if is_shielded else 0
    scored, are_falling = _extended(run, penalty, slots, proven)
    whole = scored
    while (whole.verdict == UNDECIDED or _may_yet_settle(run, whole)) and run.slots < max_slots:
        whole, are_falling = _extended(run, penalty, min(2 * run.slots, max_slots), proven)
    judged = BEYOND_A_SHIELD if is_shielded else JUDGED
    early = [scored.samples[name].mean(0) for name in judged if name in scored.samples]
    has_saved_up = is_shielded and _verdict(joined(scored.samples, JUDGED)) == BREAKS
    return whole._replace(
        samples=scored.samples | {n: rows for n, rows in whole.samples.items() if n in RATIOS},
        drifting=scored.drifting or (are_falling and whole.verdict != KEEPS),
        late=whole.verdict == KEEPS and (overspending(early) or has_saved_up),
    )


def decided_ratios(run: Measurement, max_slots: int) -> Samples:
    """Double a run until its verdict is decided or it has `max_slots`, and return its ratios."""
    while _verdict(joined(run.samples(0), JUDGED)) == UNDECIDED and run.slots < max_slots:
        run.extend(run.slots)
    return {name: rows for name, rows in run.samples(0).items() if name in RATIOS}


def _may_yet_settle(run: Measurement, findings: Findings) -> bool:
    """Say whether a small excess may be that of multipliers which are still finding their level.

    Control variates make a short run precise, but no more typical. So such an excess is final only
    after as many slots as a plain run has.
    """
    if findings.verdict != BREAKS or not run.has_control_variates:
        return False
    is_small = joined(findings.samples, JUDGED).mean(0).max() < MOST_WHILE_SETTLING
    return bool(is_small) and run.slots < usual_slots(run.scenario, control_variates=False)


def _extended(run: Measurement, penalty: float, slots: int, proven: int) -> tuple[Findings, bool]:
    """Play on until the run has `slots`, and judge all limits but the first `proven`.

    The second result says whether the ratios of the limits that are exceeded are still falling.
    """
    early = run.extend(max(slots // 2 - run.slots, 0)).samples(penalty)
    samples = run.extend(slots - run.slots).samples(penalty)
    comparable = not slow_series(run.scenario, slots)  # Else the halves replay different rows.
    drifting = (comparable and _trend(early["backlog"], samples["backlog"]) != 0) or _hoards(run)
    ratios = joined(samples, JUDGED)
    verdict = _verdict(ratios[:, proven:])
    if verdict == KEEPS and (Estimate.of(ratios).low > TOLERANCE).any():
        verdict = UNDECIDED  # A proof holds in the long run, and this run is not long enough.
    exceeded = ratios.mean(0) > TOLERANCE
    are_falling = comparable and _trend(joined(early, JUDGED) @ exceeded, ratios @ exceeded) < 0
    return Findings(samples, drifting, verdict, slots), are_falling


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


def _trend(first_half: np.ndarray, whole: np.ndarray) -> float:
    """Return a mean's rise between a run's halves if it is significant and over 2%, or else 0."""
    change = Estimate.of(2 * (whole - first_half), confidence=0.999)
    return change.mean if abs(change.mean) > max(change.half_width, 0.02 * whole.mean()) else 0.0


def _hoards(run: Measurement) -> bool:
    """Say whether the backlog grew by 1% of the admitted packets, or significantly by 0.05%."""
    growth, admitted = Estimate.of(run.backlog_growth(), confidence=0.999), run.admitted()
    return bool(growth.mean > np.clip(growth.half_width, 5e-4 * admitted, 0.01 * admitted))
