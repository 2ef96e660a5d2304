"""The paper's equations in plain NumPy: the reference that the compiled slot is held to.

Numbers in parentheses are the paper's equations. `s` is a `Scenario`, and `draws` holds what is
random in one slot, as `PlainEnv.draw` lists it.
"""

import math
from types import SimpleNamespace

import numpy as np


def water_fill(weight, gain, budget):
    """Algorithm 1. Return the powers (25) and λ of (26)."""
    order = np.argsort(-weight * gain)
    for m in range(len(order), 0, -1):
        best = order[:m]
        price = weight[best].sum() / (budget + (1 / gain[best]).sum())
        if price < weight[best[-1]] * gain[best[-1]]:
            return np.maximum(weight / price - 1 / gain, 0), price
    return np.zeros(len(gain)), 0.0


def fill_assignment(weight, gain, budget, area):
    """Return the powers (44), λ of (45) and the objective (43). `weight[j, i]` is Q_j·ω_i."""
    chosen = area, np.arange(len(area))
    power, price = water_fill(weight[chosen], gain[chosen], budget)
    return power, price, weight[chosen] @ np.log1p(gain[chosen] * power)


def assign_longest_queue(queue, weight, gain, budget):
    """Algorithm 4. Among equally long queues the better gain wins."""

    def longest(areas, channel):
        return max(areas, key=lambda j: (queue[j], gain[j, channel]))

    area = np.array([longest(range(len(queue)), i) for i in range(gain.shape[1])], int)
    while True:
        good_enough = weight * gain > fill_assignment(weight, gain, budget, area)[1]
        misplaced = [i for i, j in enumerate(area) if good_enough[:, i].any() > good_enough[j, i]]
        if not misplaced:
            return area
        for i in misplaced:
            area[i] = longest(np.flatnonzero(good_enough[:, i]), i)


def assign_marginal_value(weight, gain, budget):
    """Give each channel to the largest Q·ω·ln(1 + h·P) − λ·P, bisecting on λ to meet (38)."""

    def assign(price):
        power = np.maximum(weight / price - 1 / gain, 0)
        value = weight * np.log1p(gain * power) - price * power
        area = np.where(power.any(0), value.argmax(0), (weight * gain).argmax(0))
        return area, power[area, np.arange(len(area))].sum()

    low, high = 0.0, (weight * gain).max(initial=0) or 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if assign(middle)[1] > budget else (low, middle)
    sides = [assign(price)[0] for price in (low, high) if price > 0]
    return max(sides, key=lambda area: fill_assignment(weight, gain, budget, area)[2])


def allocate(s, backlog, confidence, gain, budget):
    """Return each usable channel's area and power."""
    queue = backlog if s.areas > 1 and backlog.any() else np.ones(s.areas)
    weight = np.outer(queue, confidence)
    if s.areas == 1:
        area = np.zeros(len(confidence), int)
    elif s.allocator == "longest_queue":
        area = assign_longest_queue(queue, weight, gain, budget)
    else:
        area = assign_marginal_value(weight, gain, budget)
    return area, fill_assignment(weight, gain, budget, area)[0]


def rescue(due, confidence, gain, area, power):
    """Let each area that is short of its due packets take channels, by falling ratio of gains."""
    area, channels = area.copy(), np.arange(len(area))

    def rates():
        return confidence * np.log2(1 + gain[area, channels] * power)

    for j in np.flatnonzero(due):
        for i in np.argsort(-gain[j] / gain[area, channels]):
            holder_needs_it = rates()[(area == area[i]) & (channels != i)].sum() < due[area[i]]
            if rates()[area == j].sum() < due[j] and power[i] > 0 and not holder_needs_it:
                area[i] = j
    return area


class Ledger:
    """The packets of areas with a deadline, by the slot that admitted them, and the debts Y."""

    def __init__(self, s):
        self.s, self.debt = s, np.zeros(s.areas)
        # For each slot of an area's deadline, the newest first: [packets left, the price paid].
        self.batches = [np.zeros((slots, 2)) for slots in np.full(s.areas, s.deadlines)]

    def due(self):
        return np.array([batches[-1, 0] if len(batches) else 0.0 for batches in self.batches])

    def serve(self, rate):
        """Serve the oldest first. Return what is then left of the due packets, and their refund."""
        for batches, left in zip(self.batches, rate, strict=True):
            for batch in batches[::-1]:
                batch[0], left = max(batch[0] - left, 0), max(left - batch[0], 0)
        return self.due(), sum(batches[-1].prod() for batches in self.batches if len(batches))

    def admit(self, arrivals, price, expired):
        for j, batches in enumerate(self.batches):
            self.batches[j] = np.vstack([[arrivals[j], price[j]], batches])[:-1]
        self.debt = np.maximum(self.debt + expired - np.multiply(self.s.drop_limits, arrivals), 0)

    def observe(self):
        packets, paid = np.vstack(self.batches).T
        debts = self.debt[[len(batches) > 0 for batches in self.batches]]
        return (
            np.log1p(debts) / 5,
            np.log1p(packets / 10) / 2,
            (packets > 0) * paid / self.s.max_price,
        )


def split(s, action):
    """Return price, technology, sense, lease, power and area: the parts of a clipped action."""
    lengths = [s.areas, s.technologies, s.sensing_channels, s.leasing_channels, s.channels]
    parts = np.clip(np.asarray(action, float), -1, 1)[: -1 if s.prices_energy else None]
    return np.split(parts, np.cumsum(lengths))


def power_budget(s, action):
    """With a price on energy, the action's last entry is the share of P_max that it allows."""
    return s.max_power * ((np.clip(float(action[-1]), -1, 1) + 1) / 2 if s.prices_energy else 1)


def kind_chances(s):
    """Return P(idle) after a busy slot and after an idle one, for each kind of channel."""
    share, memory = np.transpose(s.channel_kinds)
    rho = 1 - 1 / memory
    return np.array([share * (1 - rho), rho + share * (1 - rho)])


def joint_chain(s):
    """Return the chances of (state, kind) → (state, kind): the kind may change, and then acts."""
    count, change = len(s.channel_kinds), s.channel_change_probability
    kinds = (1 - change) * np.eye(count) + change / count
    idle = kind_chances(s)
    return np.einsum("kl,tsl->sktl", kinds, [1 - idle, idle]).reshape(2 * count, -1)


def stationary(s):
    """Return P(state, kind) in the long run."""
    count, chain = len(s.channel_kinds), joint_chain(s)
    equations = np.vstack([chain.T - np.eye(2 * count), np.tile(np.eye(count), 2)])
    equations /= np.maximum(abs(equations).max(1, keepdims=True), 1e-300)
    totals = np.append(np.zeros(2 * count), np.full(count, 1 / count))
    return np.linalg.lstsq(equations, totals, rcond=None)[0].reshape(2, count).clip(0)


def idle_chance(s, was_idle, kind=None):
    """Return P(idle) for each channel, as far as it is known."""
    if kind is not None:
        return np.where(was_idle, *kind_chances(s)[::-1, kind])
    if s.channel_kinds is not None:
        return np.full(s.sensing_channels, stationary(s)[1].sum())
    if s.idle_to_idle is None:
        return np.full(s.sensing_channels, s.idle_probability)
    return np.where(was_idle, s.idle_to_idle, s.busy_to_idle)


def first_stage(s, draws, action):
    """Return the decision, and the sensing results W."""
    price, technology, sense, lease, _, _ = split(s, action)
    technology = technology.argmax()
    false_alarm = np.full(s.technologies, s.false_alarm_probabilities)[technology]
    missed = np.full(s.technologies, s.missed_detection_probabilities)[technology]
    noise = draws.sensing_noise
    return SimpleNamespace(
        price=(price + 1) / 2 * s.max_price,
        technology=technology,
        false_alarm=false_alarm,
        missed=missed,
        budget=power_budget(s, action),
        sense=sense > 0,
        lease=(lease > 0) & draws.offered,
        found_idle=(sense > 0) & np.where(draws.idle, noise >= false_alarm, noise < missed),
    )


def second_stage(s, draws, backlog, decision, action, ledger=None):
    """Return the usable channels, and the area and power of each."""
    usable = np.flatnonzero(np.concatenate([decision.found_idle, decision.lease]))
    if s.two_stage:
        *_, shares, scores = split(s, action)
        shares = shares[usable] + 1
        scores = scores.reshape(-1, s.areas) if s.areas > 1 else np.zeros((s.channels, 1))
        budget = min(decision.budget, power_budget(s, action))
        return usable, scores[usable].argmax(1), budget * shares / (shares.sum() or 1)
    idle = idle_chance(s, draws.was_idle)
    rightly, wrongly = idle * (1 - decision.false_alarm), (1 - idle) * decision.missed
    sensed = rightly / np.maximum(rightly + wrongly, 1e-300)  # (24)
    confidence = np.concatenate([sensed, np.ones(s.leasing_channels)])  # (23)
    area, power = allocate(s, backlog, confidence[usable], draws.gain[:, usable], decision.budget)
    if ledger:
        area = rescue(ledger.due(), confidence[usable], draws.gain[:, usable], area, power)
    return usable, area, power


def replayed(series, first_row, slot):
    """Return the row of a series in this slot of an episode that began with `first_row`."""
    split = int(len(series.values) * series.train_share)
    rows = series.values[:split] if series.part == "train" else series.values[split:]
    return rows[(first_row + slot // series.slots_per_row) % len(rows)]


def user_rate(s, market, price, time_of_day, kind=None):
    """Return the Poisson rate of users in the market state, and of the kind, with this index."""
    if s.demand_kinds is not None:
        size, highest = s.demand_kinds[kind]
        rate = size * max(highest - price, 0) ** 2 / s.market_states[market]
    elif s.demand_table is None:
        rate = (s.max_price - price) ** 2 / s.market_states[market]
    else:
        prices, *rates = np.transpose(s.demand_table)
        rates = rates[0] / s.market_states[market] if len(rates) == 1 else rates[market]
        rate = np.interp(price, [*prices, s.max_price], [*rates, 0])
    day = 1 + s.day_amplitude * math.sin(2 * math.pi * time_of_day / s.day_slots)
    return s.demand_scale * rate * day


def user_shares(s, prices):
    """Return each operator's share of the users, for prices of shape (operators, areas)."""
    weights = np.exp(-(prices - prices.min(0)) / s.price_spread)
    return weights / weights.sum(0)


def poisson_quantile(rate, u, cap):
    if rate <= 0:
        return 0
    for users in range(cap):
        u -= math.exp(users * math.log(rate) - rate - math.lgamma(users + 1))
        if u <= 0:
            return users
    return cap


def users(s, draws, price):
    """Return N of (7), for each area."""
    return [
        poisson_quantile(
            factor * user_rate(s, market, q, draws.time_of_day, kind), noise, s.user_cap
        )
        for market, q, kind, factor, noise in zip(
            draws.market, price, draws.demand_kind, draws.demand, draws.arrival_noise, strict=True
        )
    ]


def feedback(s, draws=None, action=None):
    """Return the part of the next observation that tells of this slot, or of none."""
    if draws is None:
        nothing = np.zeros(s.technologies + 3 * s.sensing_channels)
        return np.concatenate([nothing, np.ones(s.areas), np.zeros(s.areas)])
    decision = first_stage(s, draws, action)
    reports = decision.sense, decision.found_idle, decision.found_idle & ~draws.idle
    sales = decision.price / s.max_price, np.log1p(users(s, draws, decision.price)) / 3
    return np.concatenate([np.eye(s.technologies)[decision.technology], *reports, *sales])


def slot(s, draws, backlog, debt, action, second_action=None, ledger=None):
    """Play one slot from the queues Q and Z. Return its info, which holds the next Q, and Z.

    A scenario with deadlines needs a `ledger`, which is brought up to date.
    """
    decision = first_stage(s, draws, action)
    usable, area, power = second_stage(s, draws, backlog, decision, second_action, ledger)
    success = np.concatenate([draws.idle, np.ones(s.leasing_channels)])[usable]
    rates = success * np.log2(1 + draws.gain[area, usable] * power)  # (5)
    rate = np.bincount(area, rates, s.areas).astype(float)  # (6), (39)

    served = np.minimum(backlog, rate)
    expired, refunds = ledger.serve(rate) if ledger else (0, 0)
    left, arrivals, blocked = backlog - served - expired, np.zeros(s.areas), np.zeros(s.areas)
    for j, count in enumerate(users(s, draws, decision.price)):
        for user in range(count):  # (7)
            size = draws.file_size(j, user)
            if left[j] + (arrivals[j] + size) <= s.buffer_size:
                arrivals[j] += size
            else:
                blocked[j] += size

    collisions = 1.0 * (~draws.idle & decision.found_idle)
    expected_collisions = (decision.sense & ~draws.idle) * decision.missed
    revenue = decision.price @ arrivals
    sensing_cost = s.sensing_costs[decision.technology] * decision.sense.sum()
    leasing_cost = draws.leasing_price * decision.lease.sum()
    info = {
        "profit": revenue - refunds - sensing_cost - leasing_cost,  # (10)
        "revenue": revenue,
        "sensing_cost": sensing_cost,
        "leasing_cost": leasing_cost,
        "cost": (expected_collisions / s.limits)[debt >= 1].sum(),
        "collisions": collisions,
        "expected_collisions": expected_collisions,
        "backlog": left + arrivals,  # (8), (40)
        "arrivals": arrivals,
        "blocked": blocked,
        "rate": rate,
        "served": served,
    }
    if s.prices_energy:
        info["energy_cost"] = s.energy_price * power.sum()
        info["profit"] -= info["energy_cost"]
    if ledger:
        ledger.admit(arrivals, decision.price, expired)
        info |= {"expired": expired, "refunds": refunds}
    return info, np.maximum(debt - s.limits, 0) + collisions  # (13)


def quiet_info(s, backlog):
    """Return the info of a reset, or of a first stage: nothing flows."""
    return {
        **dict.fromkeys(("profit", "revenue", "sensing_cost", "leasing_cost", "cost"), 0.0),
        **{key: np.zeros(s.sensing_channels) for key in ("collisions", "expected_collisions")},
        **{key: np.zeros(s.areas) for key in ("arrivals", "blocked", "rate", "served")},
        "backlog": backlog.copy(),
        **({"expired": np.zeros(s.areas), "refunds": 0.0} if s.has_deadlines else {}),
        **({"energy_cost": 0.0} if s.prices_energy else {}),
    }


def observe(s, draws, backlog, debt, pending_action=None, last_feedback=None, ledger=None):
    """Return the observation, with the first stage of `pending_action` if there is one."""
    prices = s.leasing_price_series.values if s.leasing_price_series else s.leasing_prices
    parts = [
        draws.market / max(len(s.market_states) - 1, 1),
        [draws.leasing_price / (np.max(prices) or 1)],
        draws.gain.ravel() / (2 * s.gain_scales.max(initial=1e-9)),
        np.log1p(backlog / 10) / 2,
        np.log1p(debt) / 5,
        *(ledger.observe() if ledger else ()),
    ]
    if s.markov or (s.reveal and s.channel_kinds):
        parts.append(draws.was_idle)
    if np.less(s.leasing_availability, 1).any():
        parts.append(draws.offered)
    if s.hidden:
        parts.append(feedback(s) if last_feedback is None else last_feedback)
    for kinds, kind in (s.channel_kinds, "channel_kind"), (s.demand_kinds, "demand_kind"):
        if s.reveal and kinds:
            parts.append(getattr(draws, kind) / max(len(kinds) - 1, 1))
    if s.day_amplitude > 0:
        angle = 2 * math.pi * draws.time_of_day / s.day_slots
        parts.append([math.sin(angle), math.cos(angle)])
    if s.frame_slots > 1:
        parts.append([draws.slot % s.frame_slots / s.frame_slots])
    if s.demand_series:
        parts.append(draws.demand / (s.demand_series.values.max() or 1))
    if pending_action is not None:
        decision = first_stage(s, draws, pending_action)
        parts += [[1], decision.price / s.max_price, np.eye(s.technologies)[decision.technology]]
        parts += [decision.sense, decision.lease, decision.found_idle]
        parts.append([decision.budget / s.max_power] if s.prices_energy else [])
    elif s.two_stage:
        parts.append(np.zeros(1 + s.areas + s.technologies + s.channels + s.sensing_channels))
        parts.append([0] if s.prices_energy else [])
    return np.concatenate(parts).astype(np.float32)


class PlainEnv:
    """The equations as an environment. Gains, prices and offers are drawn afresh in every slot."""

    def __init__(self, scenario):
        self.scenario = scenario

    def reset(self, seed=None):
        s = self.scenario
        self.rng = np.random.default_rng(seed)
        self.backlog, self.debt = np.zeros(s.areas), np.zeros(s.sensing_channels)
        self.channel_kind = self.redraw(np.zeros(s.sensing_channels, int), s.channel_kinds, 1)
        self.demand_kind = self.redraw(np.zeros(s.areas, int), s.demand_kinds, 1)
        shares = s.idle_shares
        if s.channel_kinds:
            shares = len(s.channel_kinds) * stationary(s)[1, self.channel_kind]
        self.draws = self.draw(0, self.rng.random(s.sensing_channels) < shares)
        self.pending = self.feedback = None
        self.ledger = Ledger(s) if s.has_deadlines else None
        return self.observe(), quiet_info(s, self.backlog)

    def step(self, action):
        s = self.scenario
        if s.two_stage and self.pending is None:
            self.pending, info = np.array(action), quiet_info(s, self.backlog)
        else:
            actions = (self.pending, action) if s.two_stage else (action,)
            info, self.debt = slot(
                s, self.draws, self.backlog, self.debt, *actions, ledger=self.ledger
            )
            self.backlog, self.pending = info["backlog"].copy(), None
            self.feedback = feedback(s, self.draws, actions[0]) if s.hidden else None
            self.draws = self.draw(self.draws.slot + 1, self.draws.idle)
        return self.observe(), float(info["profit"]), False, False, info

    def observe(self):
        queues = self.backlog, self.debt
        return observe(self.scenario, self.draws, *queues, self.pending, self.feedback, self.ledger)

    def redraw(self, kind, kinds, chance):
        if kinds is None:
            return kind
        fresh = self.rng.integers(len(kinds), size=len(kind))
        return np.where(self.rng.random(len(kind)) < chance, fresh, kind)

    def draw(self, number, was_idle):
        s, rng, scales = self.scenario, self.rng, self.scenario.gain_scales
        shape = s.areas, s.user_cap
        ranges = rng.choice(s.file_sizes, shape, p=s.application_probabilities)
        sizes = rng.integers(ranges[..., 0], ranges[..., 1], endpoint=True)
        kind = self.redraw(self.channel_kind, s.channel_kinds, s.channel_change_probability)
        self.demand_kind = self.redraw(
            self.demand_kind, s.demand_kinds, s.demand_change_probability
        )
        self.channel_kind, chance = kind, idle_chance(s, was_idle, s.channel_kinds and kind)
        return SimpleNamespace(
            slot=number,
            demand=np.ones(s.areas),
            channel_kind=kind,
            demand_kind=self.demand_kind,
            time_of_day=number % s.day_slots,
            market=rng.choice(len(s.market_states), s.areas, p=s.market_probabilities),
            leasing_price=rng.choice(s.leasing_prices, p=s.leasing_price_probabilities),
            offered=rng.random(s.leasing_channels) < s.leasing_availability,
            gain=np.minimum(rng.rayleigh(scales), 6 * scales),
            was_idle=was_idle,
            idle=rng.random(s.sensing_channels) < chance,
            sensing_noise=rng.random(s.sensing_channels),
            arrival_noise=rng.random(s.areas),
            file_size=sizes.item,
        )
