"""Whether a score was earned: within the limits, and without letting a queue grow."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cvno_baselines.simulation.effort import slow_series
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.limits import BEYOND_A_SHIELD, JUDGED, joined
from cvno_baselines.simulation.measurement import Measurement, Samples
from cvno_baselines.solver.limit_targets import TOLERANCE

KEEPS, BREAKS, UNDECIDED = "keeps", "breaks", "undecided"
REALISED = "collision_ratio"
RATIOS = REALISED, *JUDGED


class Findings(NamedTuple):
    """The figures of the slots that were asked for, with the ratios and verdict of all played."""

    samples: Samples
    drifting: bool
    verdict: str
    collision_slots: int
    whole: "Findings | None" = None
    """The findings of all slots, if it took the later ones to come within the limits."""
    late: bool = False
    """Whether it was `overspending` before those."""


def overspending(parts: Iterable[np.ndarray]) -> bool:
    """Say whether mean ratios, of channels or of areas, took more than the tolerance allows.

    An agent that keeps the limits may exceed each one that it uses by 5%. One that strays further
    on a few, but has no more excess than that in all, has bought no more.
    """
    used = (ratios[ratios > 0] for ratios in parts)
    return any(np.maximum(ratios, 1).sum() > TOLERANCE * len(ratios) for ratios in used)


def judge(run: Measurement, penalty: float, slots: int, max_slots: int) -> Findings:
    return _decided(run, _extended(run, penalty, slots, 0), penalty, max_slots, 0)


def judge_shielded(
    start: Callable[..., Measurement], allowance: float, penalty: float, slots: int, max_slots: int
) -> Findings:
    """Measure an agent that provably keeps the collision limits, when its allowance is no help.

    A channel that is over its limit is running up debt, which may take millions of slots to reach
    the allowance. So the same slots are played again, from debts carried forward in time. If even
    a spent allowance leaves it over, the burn-in has paid some back, and is not let to.
    A shield does nothing about drops, so those are judged as any agent's are.
    """
    run = start()
    carried, held = np.zeros(run.debts.shape[1]), np.zeros(run.debts.shape[1], bool)
    # A shield lets a debt rise by 1 and drain again, so each seed starts elsewhere in that cycle.
    phase = np.random.default_rng(0).random(run.debts.shape)
    while True:
        findings = _extended(run, penalty, slots, len(held))
        ratios = findings.samples[REALISED].mean(0)
        over = (ratios > TOLERANCE) & ~held
        if not over.any():
            return _decided(run, findings, penalty, max_slots, len(held))
        held |= over & (carried == allowance)
        later = np.minimum(4 * np.maximum(run.debts.mean(0), carried) + 1, allowance)
        carried = np.where(ratios > 1, later, carried)
        run = start(np.maximum(carried - phase, 0))
        run.debts[:] = np.where(held, allowance - phase, run.debts)


def _decided(
    run: Measurement, scored: Findings, penalty: float, max_slots: int, proven: int
) -> Findings:
    """Double the run while the verdict is open.

    Only the ratios take in the longer run, so the rest stays paired between agents.
    """
    whole = scored
    while whole.verdict == UNDECIDED and run.slots < max_slots:
        whole = _extended(run, penalty, min(2 * run.slots, max_slots), proven)
    samples = scored.samples | {n: rows for n, rows in whole.samples.items() if n in RATIOS}
    findings = whole._replace(samples=samples, drifting=scored.drifting)
    judged = BEYOND_A_SHIELD if proven else JUDGED
    early = [scored.samples[name].mean(0) for name in judged if name in scored.samples]
    if whole.verdict == KEEPS and any((ratios > TOLERANCE).any() for ratios in early):
        return findings._replace(whole=whole, late=overspending(early))
    return findings


def _extended(run: Measurement, penalty: float, slots: int, proven: int) -> Findings:
    """Play on until the run has `slots`, and judge all limits but the first `proven`."""
    early = run.extend(max(slots // 2 - run.slots, 0)).samples(penalty)["backlog"]
    samples = run.extend(slots - run.slots).samples(penalty)
    comparable = not slow_series(run.scenario, slots)  # Else the halves meet other rows.
    drifting = (comparable and _halves_differ(early, samples["backlog"])) or _hoards(run)
    return Findings(samples, drifting, _verdict(joined(samples, JUDGED)[:, proven:]), slots)


def _verdict(ratios: np.ndarray) -> str:
    """Keeping takes every limit's 95% interval under the line. Breaking takes one above it.

    One limit among many may stray by chance, so the second test is widened for their number.
    """
    if (Estimate.of(ratios).high <= TOLERANCE).all():
        return KEEPS
    widened = Estimate.of(ratios, confidence=1 - 0.01 / ratios.shape[1])
    return BREAKS if (widened.low > TOLERANCE).any() else UNDECIDED


def _halves_differ(first_half: np.ndarray, whole: np.ndarray) -> bool:
    """Say whether the halves' mean backlogs differ beyond doubt, and by more than 2%."""
    change = Estimate.of(2 * (whole - first_half), confidence=0.999)
    return bool(abs(change.mean) > max(change.half_width, 0.02 * whole.mean()))


def _hoards(run: Measurement) -> bool:
    """Say whether over 1% of the packets that paid are still queued, or 0.05% beyond doubt."""
    growth, admitted = Estimate.of(run.backlog_growth(), confidence=0.999), run.admitted()
    return bool(growth.mean > np.clip(growth.half_width, 5e-4 * admitted, 0.01 * admitted))
