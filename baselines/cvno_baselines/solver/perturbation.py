"""Changes to the price that a controller has chosen: a markdown, or a variation of a rival."""

from typing import NamedTuple

from cvno_baselines.solver.noise import key_of
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.random import uniform
from cvno_gym.compiled.struct import Bool, Float, Floats, Ints, Singles, Struct
from cvno_gym.slot.model import Model

_NOISE_SEED = 1


class PricePerturbation(NamedTuple):
    """An offset, noise, rounding and a lag for a controller's price. Amounts are in money."""

    offset: float = 0.0
    """A constant that is added to the price."""
    by_market: float = 0.0
    """Added to the price, times the share by which the market's demand lies under the mean."""
    noise: float = 0.0
    """The standard deviation of uniform noise on the price."""
    step: float = 0.0
    """The price is rounded to a multiple of this step, unless the step is 0."""
    lags: bool = False
    """Whether the controller answers the rivals' prices one slot late."""


class PerturbationInKernels(Struct):
    """A `PricePerturbation` in the form that kernels read. `present` is whether any part is set."""

    present: Bool
    offset: Float
    by_market: Float
    noise: Float
    step: Float
    lags: Bool


@kernel
def perturb_price(
    model: Model,
    perturbation: PerturbationInKernels,
    weakness: Floats,
    markets: Ints,
    observation: Singles,
    action: Singles,
) -> None:
    for area in range(model.areas):
        place = model.action_at.price + area
        price = (action[place] + 1) / 2 * model.max_price
        price += perturbation.offset + perturbation.by_market * weakness[markets[area]]
        if perturbation.noise > 0:
            draw = uniform(key_of(observation, _NOISE_SEED), area)
            price += perturbation.noise * 12**0.5 * (draw - 0.5)
        if perturbation.step > 0:
            price = perturbation.step * round(price / perturbation.step)
        action[place] = min(max(2 * price / model.max_price - 1, -1.0), 1.0)
