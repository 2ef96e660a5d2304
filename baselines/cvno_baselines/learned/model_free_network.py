"""The network of the model-free agent."""

from collections.abc import Sequence

from cvno_baselines.learned.model_free_features import Features
from cvno_baselines.learned.networks import FactoredNetwork, Heads
from cvno_gym import Scenario
from cvno_gym.system.optional_dependency import needs_extra

with needs_extra("train", "A learned agent"):
    import torch
    from torch import Tensor, nn


class ModelFreeNetwork(FactoredNetwork):
    """`DirectNetwork` for the features of a `ModelFreeInterface`.

    A channel's risk is its multiplier times the measured collisions per use of a technology. The
    network learns how much that lowers the channel's score, which may depend on the channel's
    features. Risk can never raise a score, so a rising multiplier always holds the agent back.
    """

    def __init__(self, scenario: Scenario, hidden: Sequence[int]) -> None:
        described = Features(scenario)
        self._per_channel = described.per_channel
        super().__init__(scenario, hidden, described.summary_size, self._per_channel + 1)
        self.risk_weights = nn.Parameter(torch.zeros(self._per_channel, 1))
        self._input_sizes = [
            self.summary_size,
            scenario.technologies,
            scenario.sensing_channels,
            self._per_channel * scenario.channels,
        ]

    def _heads(self, features: Tensor) -> Heads:
        summary, risks, multipliers, _ = features.split(self._input_sizes, 1)
        price, technology, rules = self.body(summary).split(self._head_sizes, 1)
        mean_multiplier = multipliers.sum(1, keepdim=True) / max(self._bands[0], 1)
        caution = self.log_risk_aversion[0].exp() * (2 * mean_multiplier * risks)
        rules = rules.reshape(len(features), -1, self._per_channel + 1)
        return Heads(0.5 * price, 4 * (technology - caution), rules, features)

    def _channel_logits(self, heads: Heads, technology: Tensor) -> Tensor:
        _, risks, multipliers, channels = heads.channels.split(self._input_sizes, 1)
        rows = torch.arange(len(technology))
        sensing, leasing = channels.reshape(len(rows), self._per_channel, -1).split(self._bands, 2)
        risk = 2 * multipliers * risks[rows, technology, None]
        aversion = (self.log_risk_aversion[1] + (self.risk_weights * sensing).sum(1)).exp()
        scores = (
            _score(heads.rules[rows, technology], sensing) - aversion * risk,
            _score(heads.rules[:, -1], leasing),
        )
        return self.log_sharpness.exp() * torch.cat(scores, 1)


def _score(rule: Tensor, channels: Tensor) -> Tensor:
    """Add a bias and a learned mix of its features to each channel's log gain."""
    return channels[:, 0] + rule[:, -1:] + (rule[:, :-1, None] * channels).sum(1)
