"""Agents for the CVNO environments, their evaluation, and a bound on what any agent can earn.

The public interface is the names in `__all__`, and `KeepBest`. Torch is imported only for that
callback, and to load a learned agent.
"""

from cvno_baselines.bound.upper_bound import Bound, NoBoundError, upper_bound
from cvno_baselines.controllers.competing import (
    BestReplyPMC,
    CompetitivePMC,
    MatchingPMC,
    ProfilingPMC,
)
from cvno_baselines.controllers.placeholder import AdaptivePMC, PlaceholderPMC
from cvno_baselines.controllers.pmc import MPMC, PMC, LeaseOnly, PMCPlus, best_V
from cvno_baselines.controllers.shield import CollisionShield
from cvno_baselines.controllers.simple import FixedPrice, RandomAgent
from cvno_baselines.evaluation.own_multipliers import calibrate
from cvno_baselines.evaluation.steady_state import DriftWarning, Evaluation, evaluate
from cvno_baselines.evaluation.trajectory import record
from cvno_baselines.learned.loading import load_agent
from cvno_baselines.learned.storage import shipped_agents
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.solver.deciding import Solver
from cvno_baselines.wrappers import stored_specs  # noqa: F401
from cvno_baselines.wrappers.actions import (
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    ThresholdAction,
    VectorChannelFeatures,
    VectorDiscreteAction,
    VectorGuidedAction,
    VectorThresholdAction,
)
from cvno_baselines.wrappers.beliefs import Beliefs, VectorBeliefs
from cvno_baselines.wrappers.lagrangian import LagrangianReward, VectorLagrangianReward
from cvno_baselines.wrappers.learning_log import LearningLog, VectorLearningLog
from cvno_baselines.wrappers.to_agent import wrapped_agent
from cvno_baselines.wrappers.twins import Twins
from cvno_baselines.wrappers.versus import versus

__all__ = [
    "MPMC",
    "PMC",
    "AdaptivePMC",
    "Beliefs",
    "BestReplyPMC",
    "Bound",
    "ChannelFeatures",
    "CollisionShield",
    "CompetitivePMC",
    "DiscreteAction",
    "DriftWarning",
    "Estimate",
    "Evaluation",
    "FixedPrice",
    "GuidedAction",
    "LagrangianReward",
    "LearningLog",
    "LeaseOnly",
    "MatchingPMC",
    "NoBoundError",
    "PMCPlus",
    "PlaceholderPMC",
    "ProfilingPMC",
    "RandomAgent",
    "Solver",
    "ThresholdAction",
    "Twins",
    "VectorBeliefs",
    "VectorChannelFeatures",
    "VectorDiscreteAction",
    "VectorGuidedAction",
    "VectorLagrangianReward",
    "VectorLearningLog",
    "VectorThresholdAction",
    "best_V",
    "calibrate",
    "evaluate",
    "load_agent",
    "record",
    "shipped_agents",
    "upper_bound",
    "versus",
    "wrapped_agent",
]


def __getattr__(name: str) -> type:
    """Import `KeepBest` on first use, since it needs Stable-Baselines3."""
    if name != "KeepBest":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvno_baselines.evaluation.keep_best import KeepBest

    return KeepBest
