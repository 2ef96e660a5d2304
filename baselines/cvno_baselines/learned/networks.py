"""The networks of learned agents. Called on features, each returns its most likely choices."""

import abc
import copy
import functools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.learned.features import (
    AVAILABILITY,
    LOG_GAIN,
    PER_AREA,
    PER_CHANNEL,
    RISK,
    direct_amounts,
    summary_size,
)
from cvno_gym import Scenario
from cvno_gym.system.optional_dependency import needs_extra

with needs_extra("train", "A learned agent"):
    import torch
    from torch import Tensor, nn
    from torch.nn import functional

ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU}


def mlp(sizes: Sequence[int], activation: str = "tanh", squash: bool = False) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.Linear(inputs, outputs), ACTIVATIONS[activation]()]
    return nn.Sequential(*layers[:-1], *([nn.Tanh()] if squash else []))


class Heads(NamedTuple):
    """The outputs of a `FactoredNetwork`'s MLP, and the features that its rules score."""

    price: (
        Tensor  # (batch, amounts): the means of Gaussians, for the prices and any budget of power
    )
    technology: Tensor  # (batch, technologies): logits
    rules: Tensor  # (batch, technologies + 1, rule): for sensing with each, and for leasing
    channels: Tensor


class FactoredNetwork(nn.Module, abc.ABC):
    """A policy of Gaussian prices, a categorical technology and a Bernoulli per channel.

    An MLP reads the slot's summary, and writes the weights of one linear rule per band. Every
    channel of the band is scored by that rule, so no parameter depends on the number of channels.
    The sensing rule depends on the technology chosen.
    """

    _library: Any = torch
    """The library of the parameters and the features. `choose` may make a copy on NumPy."""

    def __init__(
        self, scenario: Scenario, hidden: Sequence[int], summary_size: int, rule_size: int
    ) -> None:
        super().__init__()
        self.summary_size = summary_size
        self._areas, self._technologies = scenario.areas, scenario.technologies
        self._amounts = direct_amounts(scenario)
        self._bands = [scenario.sensing_channels, scenario.leasing_channels]
        self._head_sizes = [
            self._amounts,
            self._technologies,
            (self._technologies + 1) * rule_size,
        ]
        self.body = mlp([self.summary_size, *hidden, sum(self._head_sizes)])
        for parameter in self.body[-1].parameters():
            parameter.data *= 0.01
        self.price_log_std = nn.Parameter(torch.full((self._amounts,), -2.0))
        self.price_log_std.data[self._areas :] = math.log(0.04)  # 16% of the power budget
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(4.0)))
        self.log_risk_aversion = nn.Parameter(torch.zeros(2))  # of technologies, and of channels

    def forward(self, features: Tensor) -> Tensor:
        heads = self._heads(features)
        technology = heads.technology.argmax(1)
        logits = self._channel_logits(heads, technology)
        flags = (logits > 0) + 0 * logits  # Keeps any NaN visible.
        return self._join(heads.price, technology, flags)

    def sample(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return random choices and their log-probabilities."""
        heads = self._heads(features)
        price = heads.price + self.price_log_std.exp() * torch.randn_like(heads.price)
        technology = torch.multinomial(heads.technology.softmax(1), 1)[:, 0]
        logits = self._channel_logits(heads, technology)
        flags = (torch.rand_like(logits) < logits.sigmoid()).float()
        return self._join(price, technology, flags), self._log_prob(
            heads, price, technology, logits, flags
        )

    def log_prob(self, features: Tensor, choices: Tensor) -> Tensor:
        heads = self._heads(features)
        price, index, flags = choices.split([self._amounts, 1, sum(self._bands)], 1)
        technology = index[:, 0].long()
        return self._log_prob(
            heads, price, technology, self._channel_logits(heads, technology), flags
        )

    @abc.abstractmethod
    def _heads(self, features: Tensor) -> Heads: ...

    @abc.abstractmethod
    def _channel_logits(self, heads: Heads, technology: Tensor) -> Tensor: ...

    def _join(self, price: Tensor, technology: Tensor, flags: Tensor) -> Tensor:
        return self._library.concatenate([price, technology[:, None], flags], 1)

    def _log_prob(
        self, heads: Heads, price: Tensor, technology: Tensor, logits: Tensor, flags: Tensor
    ) -> Tensor:
        prices = torch.distributions.Normal(
            heads.price, self.price_log_std.exp(), validate_args=False
        )
        return (
            prices.log_prob(price).sum(1)
            - functional.cross_entropy(heads.technology, technology, reduction="none")
            - functional.softplus((1 - 2 * flags) * logits).sum(1)
        )


class DirectNetwork(FactoredNetwork):
    """The direct policy, for the features of a `DirectInterface`.

    Collision risk can only lower a channel's score, so a rising collision multiplier always holds
    the agent back in the end. Its choices need only what torch and NumPy have in common.
    """

    _missed: Tensor

    def __init__(self, scenario: Scenario, hidden: Sequence[int]) -> None:
        super().__init__(scenario, hidden, summary_size(scenario), PER_CHANNEL)
        missed = np.full(self._technologies, scenario.missed_detection_probabilities, np.float32)
        self.register_buffer("_missed", torch.from_numpy(missed), persistent=False)

    def _heads(self, features: Tensor) -> Heads:
        summary = features[:, : self.summary_size]
        channels = features[:, self.summary_size :].reshape(len(features), PER_CHANNEL, -1)
        outputs, library = self.body(summary), self._library
        first_rule = self._amounts + self._technologies
        backlog = summary[:, : PER_AREA * self._areas : PER_AREA]
        if self._amounts > self._areas:
            backlog = library.concatenate([backlog, library.zeros_like(backlog[:, :1])], 1)
        mean_risk = channels[:, RISK : RISK + 1].sum(2) / max(self._bands[0], 1)
        caution = library.exp(self.log_risk_aversion[0]) * mean_risk * self._missed
        return Heads(
            # A price that rises with backlog keeps it bounded.
            price=0.5 * outputs[:, : self._amounts] + 0.2 * backlog,
            technology=4 * (outputs[:, self._amounts : first_rule] - caution),
            rules=outputs[:, first_rule:].reshape(len(features), -1, PER_CHANNEL),
            channels=channels,
        )

    def _channel_logits(self, heads: Heads, technology: Tensor) -> Tensor:
        library, first_leased = self._library, self._bands[0]
        sensing, leasing = heads.channels[..., :first_leased], heads.channels[..., first_leased:]
        sensing_rule = heads.rules[library.arange(len(technology)), technology]
        aversion = library.exp(self.log_risk_aversion[1]) * self._missed[technology][:, None]
        scores = (
            scored(sensing_rule, sensing) - aversion * sensing[:, RISK],
            scored(heads.rules[:, -1], leasing) + 100 * leasing[:, AVAILABILITY],
        )
        return library.exp(self.log_sharpness) * library.concatenate(scores, 1)


def scored(rule: Tensor, channels: Tensor) -> Tensor:
    """Add a bias and a learned mix of its first features to each channel's log gain."""
    weights, bias = rule[:, :-1, None], rule[:, -1:]
    return channels[:, LOG_GAIN] + bias + (weights * channels[:, : weights.shape[1]]).sum(1)


class Uninitialised(torch.overrides.TorchFunctionMode):
    """A context in which networks are built without drawing their initial weights.

    Drawing would advance torch's global generator, and so disturb any thread that is training.
    """

    def __torch_function__(
        self, func: Callable, types: object, args: tuple = (), kwargs: dict | None = None
    ) -> object:
        kwargs = kwargs or {}
        drawing = getattr(func, "__module__", None) == nn.init.__name__
        return kwargs["tensor"] if drawing else func(*args, **kwargs)


def load_weights(network: nn.Module, weights: dict[str, np.ndarray]) -> None:
    network.load_state_dict({name: torch.as_tensor(array) for name, array in weights.items()})


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: more do not help these networks, and crawl on a busy machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def choose(network: nn.Module, features: np.ndarray) -> np.ndarray:
    """Return a network's choices. For one row, NumPy takes a fraction of the time of torch."""
    if len(features) == 1 and isinstance(network, (nn.Sequential, FactoredNetwork)):
        function = _ON_NUMPY.get(network) or _ON_NUMPY.setdefault(network, _on_numpy(network))
        return np.asarray(function(features), np.float32)
    with one_thread(), torch.inference_mode():
        return network(torch.from_numpy(features)).numpy()


_ON_NUMPY: weakref.WeakKeyDictionary[nn.Module, Callable] = weakref.WeakKeyDictionary()


def _on_numpy(network: nn.Module) -> Callable:
    """Return a network as a function of arrays, which shares the memory of its parameters."""
    tensors = [*network.named_parameters(recurse=False), *network.named_buffers(recurse=False)]
    arrays = {name: tensor.detach().numpy() for name, tensor in tensors}
    match network:
        case nn.Linear():
            weights, bias = arrays["weight"].T, arrays["bias"][None]
            return lambda inputs: inputs.dot(weights) + bias
        case nn.Tanh():
            return np.tanh
        case nn.ReLU():
            return functools.partial(np.maximum, np.float32(0))
        case nn.Sequential():
            return functools.partial(_through, [_on_numpy(layer) for layer in network])
    twin = copy.copy(network)
    inner = {name: _on_numpy(child) for name, child in network.named_children()}
    vars(twin).update(arrays | inner, _library=np)
    return twin.forward


def _through(layers: list[Callable], values: np.ndarray) -> np.ndarray:
    for layer in layers:
        values = layer(values)
    return values
