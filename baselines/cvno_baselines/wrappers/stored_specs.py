"""The paths by which the `EnvSpec`s of releases up to 0.3.0 name this package's wrappers.

A stored spec, as in a Minari dataset, imports each wrapper from the module that it was in then.
"""

import sys

from cvno_baselines import wrappers
from cvno_baselines.wrappers import actions, beliefs, lagrangian

sys.modules["cvno_baselines.beliefs"] = beliefs
sys.modules["cvno_baselines.lagrangian"] = lagrangian
for _name in ("GuidedAction", "ThresholdAction", "DiscreteAction", "ChannelFeatures"):
    setattr(wrappers, _name, getattr(actions, _name))
