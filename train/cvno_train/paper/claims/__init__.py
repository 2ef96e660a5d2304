"""The paper's claims, each with the criterion that it is judged by."""

from cvno_train.paper.claims import areas, decisions, guarantees, technologies
from cvno_train.paper.claims.verdict import Claim
from cvno_train.paper.experiments import IdleSweep, Results, VSweep


def judge(results: Results) -> list[Claim]:
    return [
        *_figures_5_and_6(results),
        *_figure_7(results.idle),
        *_figure_8(results),
        *_theorem(1, results.one_area),
        *_theorem(2, results.several_areas),
        *_decisions(results),
    ]


def _figures_5_and_6(results: Results) -> list[Claim]:
    return [
        Claim(
            "collisions-settle",
            "Figure 5",
            "From a cold start, every channel's collisions settle at no more than 1.05 η",
            *guarantees.collisions_settle(results.cold),
        ),
        Claim(
            "warm-start-agrees",
            "Method",
            "The warm start gives the cold start's late profit within 1%, and backlog within 2%",
            *guarantees.warm_start_agrees(results.cold, results.one_area),
        ),
        Claim(
            "warm-prices-agree",
            "Method",
            "The cold start's Z ends within 10% of the warm start's offset",
            *guarantees.warm_prices_agree(results.cold, results.one_area),
        ),
        Claim(
            "backlog-is-linear",
            "Figure 6",
            "Up to V = 200, mean backlog is within 5% of its top value from a rising line",
            *guarantees.backlog_is_linear(results.one_area),
        ),
        Claim(
            "profit-is-near-best",
            "Figure 6",
            "From V = 100 on, profit is within 5% of the optimum",
            *guarantees.profit_is_near_best(results.one_area),
        ),
    ]


def _figure_7(sweep: IdleSweep) -> list[Claim]:
    return [
        Claim(
            "alike-when-busy",
            "Figure 7",
            "For p₀ up to 0.2, every fixed technology earns within 2% of PMC",
            *technologies.alike_when_busy(sweep),
        ),
        Claim(
            "idle-channels-pay",
            "Figure 7",
            "Profit is higher at medium p₀ than at the lowest, and keeps rising",
            *technologies.idle_channels_pay(sweep),
        ),
        Claim(
            "dearest-wins-midway",
            "Figure 7",
            "For p₀ from 0.4 to 0.6, the dearest technology earns most",
            *technologies.dearest_wins_midway(sweep),
        ),
        Claim(
            "cheap-ones-lease-more",
            "Figure 7",
            "For p₀ from 0.4 to 0.6, the cheaper technologies sense less and lease more",
            *technologies.cheap_ones_lease_more(sweep),
        ),
        Claim(
            "cheapest-wins-when-idle",
            "Figure 7",
            "At p₀ = 1, the cheapest technology earns most",
            *technologies.cheapest_wins_when_idle(sweep),
        ),
        Claim(
            "dearest-loses-when-idle",
            "Figure 7",
            "At p₀ = 1, the dearest technology earns least",
            *technologies.dearest_loses_when_idle(sweep),
        ),
        Claim(
            "chooses-dearest-midway",
            "Figure 7",
            "For p₀ from 0.4 to 0.6, PMC senses mostly with the dearest technology",
            *technologies.chooses_dearest_midway(sweep),
        ),
        Claim(
            "turns-to-cheaper-ones",
            "Figure 7",
            "PMC uses the cheaper technologies more at p₀ = 1 than at 0.6",
            *technologies.turns_to_cheaper_ones(sweep),
        ),
        Claim(
            "chooses-cheapest-when-idle",
            "Figure 7",
            "At p₀ = 1, PMC senses mostly with the cheapest technology",
            *technologies.chooses_cheapest_when_idle(sweep),
        ),
        Claim(
            "choosing-is-best",
            "Figure 7",
            "At no p₀ does a fixed technology earn over 0.5% more than PMC",
            *technologies.choosing_is_best(sweep),
        ),
    ]


def _figure_8(results: Results) -> list[Claim]:
    return [
        Claim(
            "better-area-gets-more",
            "Figure 8",
            "At V = 100, the area with better gains gets the higher rate",
            *areas.better_area_gets_more(results.several_areas),
        ),
        Claim(
            "revenues-are-alike",
            "Figure 8",
            "At V = 100, its revenue is within 5% of the other's",
            *areas.revenues_are_alike(results.several_areas),
        ),
        Claim(
            "algorithm-4-better-area-gets-more",
            "Figure 8",
            "With Algorithm 4 as the allocator, it gets the higher rate",
            *areas.better_area_gets_more(results.longest_queue),
        ),
        Claim(
            "algorithm-4-revenues-are-alike",
            "Figure 8",
            "With Algorithm 4 as the allocator, the revenues are within 5%",
            *areas.revenues_are_alike(results.longest_queue),
        ),
    ]


def _theorem(number: int, sweep: VSweep) -> list[Claim]:
    return [
        Claim(
            f"theorem-{number}-backlog-is-bounded",
            f"Theorem {number}a",
            "Q stays within Q_max in every slot",
            *guarantees.backlog_is_bounded(sweep),
        ),
        Claim(
            f"theorem-{number}-debt-is-bounded",
            f"Theorem {number}a",
            "Z stays within Z_max in every slot",
            *guarantees.debt_is_bounded(sweep),
        ),
        Claim(
            f"theorem-{number}-limits-are-kept",
            f"Theorem {number}a",
            "After a warm start, every channel's collisions are at most 1.05 η at every V",
            *guarantees.limits_are_kept(sweep),
        ),
        Claim(
            f"theorem-{number}-gap-shrinks",
            f"Theorem {number}b",
            "The gap to the optimum shrinks with each rise in V",
            *guarantees.gap_shrinks(sweep),
        ),
        Claim(
            f"theorem-{number}-gap-vanishes",
            f"Theorem {number}b",
            "Extrapolated in 1/V, profit comes within 0.5% of the optimum",
            *guarantees.gap_vanishes(sweep),
        ),
    ]


def _decisions(results: Results) -> list[Claim]:
    return [
        Claim(
            "prefers-leasing",
            "Section 5.3.3",
            "Of two equally good channels, PMC may take just the leased one, never just the other",
            *decisions.prefers_leasing(results.choices),
        ),
        Claim(
            "preference-grows-with-risk",
            "Section 5.3.3",
            "With perfect sensing, that preference grows as p₀ falls",
            *decisions.preference_grows_with_risk(results.choices),
        ),
        Claim(
            "price-rises",
            "Appendix D",
            "The price rises with the backlog, and never falls",
            *decisions.price_rises(results.prices),
        ),
    ]
