"""Every target for a limit's ratio, which is the limit's use divided by what is allowed.

A ratio is measured with noise, so each part of the project aims a little to one side of 1. Released
controllers and agents depend on the aims of calibration and of feedback, which must not change.
"""

ROUGH_DROP_AIM = 0.87
"""`--quick` tunes for this ratio of drops, since the short run that follows may be unlucky."""

DROP_AIM = 0.95
"""Calibration aims at this ratio of drops. They come in clumps, so their share is hard to hit."""

WARM_COLLISION_AIM = 0.96
"""A warm start aims at this ratio of collisions, if its multipliers keep adapting afterwards.

A channel can stay just above its limit over a wide range of multipliers, which then rise slowly.
"""

FEEDBACK_COLLISION_AIM = 0.97
"""Multipliers that follow hidden channels' noisy feedback aim at this ratio of collisions."""

MODEL_FREE_AIM = 0.98
"""Multipliers on the model-free track aim at this ratio, in training and in play."""

CLOSE_DROP_AIM = 0.99
"""A longer calibration aims at this ratio of drops.

With a short deadline, the last few percent of the limit are worth as many percent of the score.
"""

TUNING_TOLERANCE = 1.005
"""Tuning counts a drop limit or an extra limit as kept up to this ratio, since trials are noisy."""

VALIDATION_TOLERANCE = 1.02
"""A checkpoint counts as keeping an extra limit up to this ratio, since validation is noisy."""

TOLERANCE = 1.05
"""The verdict is that an agent keeps the limits if no ratio exceeds this."""

POPULATION_DROP_AIM = 1.12
"""The evolution strategy aims its population at this ratio of drops.

The population drops more than its centre does. Calibration removes any excess that is left, but
cannot use up any slack.
"""

MOST_WHILE_SETTLING = 1.2
"""Under this ratio, a short run that breaks a limit is played on, since the excess may pass."""

MOST_CHECKPOINT_DROPS = 1.25
"""The highest ratio of drops for a checkpoint. Calibration cannot remove more without harm."""
