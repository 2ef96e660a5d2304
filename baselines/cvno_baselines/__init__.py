"""Agents for the CVNO environments, their evaluation, and a bound on what any agent can earn.

The names in `__all__` are the public interface. Torch is imported only to load a learned agent.
"""

from cvno_baselines.beliefs import Beliefs, VectorBeliefs
from cvno_baselines.bound.upper_bound import Bound, NoBoundError, upper_bound
from cvno_baselines.controllers import MPMC, PMC, LeaseOnly, PMCPlus
from cvno_baselines.estimate import Estimate
from cvno_baselines.evaluation import DriftWarning, Evaluation, evaluate
from cvno_baselines.lagrangian import LagrangianReward, VectorLagrangianReward
from cvno_baselines.learned.storage import load_agent, shipped_agents
from cvno_baselines.placeholder import AdaptivePMC, PlaceholderPMC
from cvno_baselines.recording import record
from cvno_baselines.rivals import BestReplyPMC, CompetitivePMC, MatchingPMC, ProfilingPMC
from cvno_baselines.seat import versus
from cvno_baselines.shield import CollisionShield
from cvno_baselines.simple import FixedPrice, RandomAgent
from cvno_baselines.solver.deciding import Solver
from cvno_baselines.tuning import best_V
from cvno_baselines.twins import Twins
from cvno_baselines.wrapped import wrapped_agent
from cvno_baselines.wrappers import (
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    ThresholdAction,
    VectorChannelFeatures,
    VectorDiscreteAction,
    VectorGuidedAction,
    VectorThresholdAction,
)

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
    "VectorThresholdAction",
    "best_V",
    "evaluate",
    "load_agent",
    "record",
    "shipped_agents",
    "upper_bound",
    "versus",
    "wrapped_agent",
]
