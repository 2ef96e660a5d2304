"""Imperfect sensing (sections 3.1 and 3.2)."""

from cvno_gym.compiled.kernel import kernel
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.model import Model
from cvno_gym.slot.world import World


@kernel
def sense(model: Model, world: World, decision: Decision) -> None:
    """Write the sensing reports W: which of the sensed channels are reported idle."""
    false_alarm = model.false_alarm[decision.technology]
    missed_detection = model.missed_detection[decision.technology]
    for channel in range(model.sensing_channels):
        noise, idle = world.sensing_noise[channel], world.idle[channel]
        reported = (idle & (noise >= false_alarm)) | (~idle & (noise < missed_detection))
        decision.found_idle[channel] = decision.sense[channel] & reported


@kernel
def report_chances(idle_chance: float, false_alarm: float, missed: float) -> tuple[float, float]:
    """Return P(idle and reported idle), which is α of (28), and P(busy and reported idle)."""
    return idle_chance * (1 - false_alarm), (1 - idle_chance) * missed


@kernel
def confidence(idle_chance: float, false_alarm: float, missed: float) -> float:
    """Return ω of (24): the chance that a channel reported idle is idle."""
    rightly, wrongly = report_chances(idle_chance, false_alarm, missed)
    return rightly / (rightly + wrongly) if rightly > 0 else 0.0
