"""The paper's controller in plain NumPy: the reference that the compiled solver is held to.

Numbers in parentheses are the paper's equations. `s` is a `Scenario`, and `seen` a decoded
observation. Nothing is pruned: every set of channels that is tried gets its own water-filling.
"""

import itertools

import numpy as np

from transcription import allocate, water_fill


def best_price(s, backlog, V):
    """Solve (20) and (41) for the paper's demand curve."""
    return np.minimum(s.max_price, (s.max_price + 2 * backlog / V) / 3)


class FirstStage:
    """The problem (29) for one technology, negated so that more is better.

    A `technology` of `None` leaves the sensing band out. With `mended`, the objective is that of
    `PMCPlus`: a channel spends power only if reported idle, and rate beyond the backlog is free.
    """

    def __init__(self, s, seen, V, technology, mended=False):
        self.s, self.seen = s, seen
        index, leased = technology or 0, np.ones(s.leasing_channels)
        false_alarm = np.full(s.technologies, s.false_alarm_probabilities)[index]
        missed = np.full(s.technologies, s.missed_detection_probabilities)[index]
        collision = (1 - seen.idle_chance) * missed
        success = np.concatenate([seen.idle_chance * (1 - false_alarm), leased])  # (27)
        reported = np.maximum(success + np.concatenate([collision, 0 * leased]), 1e-300)
        confidence = success / reported  # (23)
        sensing_cost = s.sensing_costs[index] + seen.collision_debt / V * collision
        self.cost = np.concatenate([sensing_cost, seen.leasing_price * leased])  # (18)

        on_offer = np.concatenate(
            [np.full(s.sensing_channels, technology is not None), seen.offered]
        )
        area = np.zeros(s.channels, int)
        area[on_offer] = allocate(
            s, seen.backlog, confidence[on_offer], seen.gain[:, on_offer], s.max_power
        )[0]
        pressure, gain = seen.backlog[area] / V, seen.gain[area, np.arange(s.channels)]
        self.value = pressure * success * on_offer
        self.weight = self.value if mended else pressure * confidence
        self.gain = gain / reported if mended else gain
        self.cap = seen.backlog @ seen.backlog / V if mended else np.inf

        self.useful = np.flatnonzero(self.value > 0)
        self.virtual_gain = np.zeros(s.channels)  # (30) and (31), times Q/V as in (45)
        for i in self.useful:
            self.virtual_gain[i] = (
                self.weight[i] * self.gain[i] * 2 ** (-self.cost[i] / self.value[i])
            )

    def fill(self, channels):
        """Return the objective of a set of channels, and its λ."""
        channels = np.array(channels, int)
        gain = self.gain[channels]
        power, price = water_fill(self.weight[channels], gain, self.s.max_power)
        service = self.value[channels] @ np.log2(1 + gain * power)
        return min(service, self.cap) - self.cost[channels].sum(), price

    def objective(self, channels):
        return self.fill(channels)[0]

    def threshold_search(self):
        """Algorithm 2, with a class for each previous state if the Markov chain is shared."""
        s = self.s
        kind = np.where(np.arange(s.channels) < s.sensing_channels, 1, 0)
        if s.markov and channels_alike(s):
            kind[: s.sensing_channels] += self.seen.was_idle
        ranked = sorted(self.useful, key=lambda i: -self.virtual_gain[i])
        classes = [[i for i in ranked if kind[i] == number] for number in range(3)]
        prefixes = [[members[:m] for m in range(len(members) + 1)] for members in classes]
        best = 0.0
        for parts in itertools.product(*prefixes):
            channels = list(itertools.chain(*parts))
            objective, price = self.fill(channels)
            if (self.virtual_gain[channels] > price).all():
                best = max(best, objective)
        return best

    def exhaustive_search(self):
        sizes = range(len(self.useful) + 1)
        sets = (subset for size in sizes for subset in itertools.combinations(self.useful, size))
        return max(map(self.objective, sets))


def channels_alike(s):
    """Say whether the sensing channels share their idle probabilities, as Proposition 1 needs."""
    return all(len(set(row)) <= 1 for row in s.idle_chances)


def best_objective(s, seen, V, mended=False, search=FirstStage.threshold_search):
    """Algorithm 3: return the objective under the best technology."""
    return max(search(FirstStage(s, seen, V, index, mended)) for index in range(s.technologies))
