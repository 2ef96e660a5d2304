"""The network of the model-free agent."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, starmap

from cvno_baselines.learned.model_free_features import Features
from cvno_baselines.learned.networks import FactoredNetwork, Heads, scored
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
        sizes = self.summary_size, scenario.technologies, scenario.sensing_channels
        self._inputs = [*starmap(slice, pairwise([0, *accumulate(sizes), None]))]

    def _heads(self, features: Tensor) -> Heads:
        summary, risks, multipliers, _ = (features[:, part] for part in self._inputs)
        outputs, library = self.body(summary), self._library
        first_rule = self._amounts + self._technologies
        # A plain mean would let a few dear channels, which can be left out, forbid a technology.
        typical = library.expm1(library.log1p(multipliers).sum(1) / max(self._bands[0], 1))
        caution = library.exp(self.log_risk_aversion[0]) * (2 * typical[:, None] * risks)
        return Heads(
            price=0.5 * outputs[:, : self._amounts],
            technology=4 * (outputs[:, self._amounts : first_rule] - caution),
            rules=outputs[:, first_rule:].reshape(len(features), -1, self._per_channel + 1),
            channels=features,
        )

    def _channel_logits(self, heads: Heads, technology: Tensor) -> Tensor:
        _, risks, multipliers, channels = (heads.channels[:, part] for part in self._inputs)
        library, rows = self._library, self._library.arange(len(technology))
        channels = channels.reshape(len(rows), self._per_channel, -1)
        sensing, leasing = channels[..., : self._bands[0]], channels[..., self._bands[0] :]
        risk = 2 * multipliers * risks[rows, technology, None]
        aversion = library.exp(self.log_risk_aversion[1] + (self.risk_weights * sensing).sum(1))
        scores = (
            scored(heads.rules[rows, technology], sensing) - aversion * risk,
            scored(heads.rules[:, -1], leasing),
        )
        return library.exp(self.log_sharpness) * library.concatenate(scores, 1)
