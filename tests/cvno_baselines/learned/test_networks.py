"""The short ways to play a network, against the ways that training takes."""

import copy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from cvno_baselines.learned.features import PER_CHANNEL
from cvno_baselines.learned.networks import DirectNetwork, choose, mlp
from cvno_baselines.learned.recurrent import MemoryNetwork
from cvno_gym import CVNOVectorEnv, scenario_of

SMALL = scenario_of("small")


def direct(**fields):
    scenario = SMALL.replace(**fields)
    network = DirectNetwork(scenario, [8])
    return network, network.summary_size + PER_CHANNEL * scenario.channels


NETWORKS = {
    "tanh": lambda: (mlp([5, 8, 8, 3]), 5),
    "relu, squashed": lambda: (mlp([5, 8, 3], "relu", squash=True), 5),
    "direct": direct,
    "direct, with energy": lambda: direct(areas=2, energy_price=1.0),
    "direct, without sensing": lambda: direct(sensing_channels=0),
}


@pytest.mark.parametrize("make", NETWORKS.values(), ids=NETWORKS)
def test_one_row_gets_the_choices_of_torch_as_the_weights_change(make):
    torch.manual_seed(0)
    original, size = make()
    features = torch.randn(20, size)
    for network in (original, original, copy.deepcopy(original)):
        for parameter in network.parameters():
            parameter.data += 0.3 * torch.randn_like(parameter)
        singly = np.vstack([choose(network, row[None]) for row in features.numpy()])
        assert singly.dtype == np.float32
        assert_allclose(singly, network(features).detach(), atol=1e-5)


def test_beliefs_slot_by_slot_are_those_of_a_whole_stretch():
    torch.manual_seed(0)
    scenario = scenario_of("hidden").replace(areas=2, day_amplitude=0.5)
    envs, network = CVNOVectorEnv(3, scenario), MemoryNetwork(scenario, 4)
    envs.action_space.seed(0)
    stretch = [envs.reset(seed=0)[0]]
    stretch += [envs.step(envs.action_space.sample())[0] for _ in range(9)]
    memory = np.zeros((3, network.memory_size))
    beliefs, _ = network(network._feedback(np.array(stretch)), memory.astype(np.float32))
    whole = torch.cat([beliefs["idle"], beliefs["kinds"].flatten(2)], 2).detach()
    for observations, expected in zip(stretch, whole, strict=True):
        extended = network.extend(observations, memory)
        assert_allclose(extended[:, observations.shape[1] :], expected, atol=1e-6)
