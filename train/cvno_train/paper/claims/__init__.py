"""The paper's claims, in the order in which they are reported."""

from dataclasses import replace

from cvno_train.paper.claims import areas, decisions, guarantees, technologies
from cvno_train.paper.claims.verdict import Check, Claim
from cvno_train.paper.experiments import PaperResults, VSweep

_UNDER_ALGORITHM_4 = {
    areas.better_area_gets_more: "With Algorithm 4 as the allocator, it gets the higher rate",
    areas.revenues_are_alike: "With Algorithm 4 as the allocator, the revenues are within 5%",
}


def judge(results: PaperResults) -> list[Claim]:
    cold, one_area, several = results.cold, results.one_area, results.several_areas
    figure_7 = (check for check in vars(technologies).values() if isinstance(check, Check))
    return [
        _claim("Figure 5", guarantees.collisions_settle, cold),
        _claim("Method", guarantees.warm_start_agrees, cold, one_area),
        _claim("Method", guarantees.warm_prices_agree, cold, one_area),
        _claim("Figure 6", guarantees.backlog_is_linear, one_area),
        _claim("Figure 6", guarantees.profit_is_near_best, one_area),
        *(_claim("Figure 7", check, results.idle) for check in figure_7),
        *(_claim("Figure 8", check, several) for check in _UNDER_ALGORITHM_4),
        *(
            replace(_claim("Figure 8", c, results.longest_queue, of="algorithm-4-"), statement=text)
            for c, text in _UNDER_ALGORITHM_4.items()
        ),
        *_theorem(1, one_area),
        *_theorem(2, several),
        _claim("Section 5.3.3", decisions.prefers_leasing, results.choices),
        _claim("Section 5.3.3", decisions.preference_grows_with_risk, results.choices),
        _claim("Appendix D", decisions.price_rises, results.prices),
    ]


def _theorem(number: int, sweep: VSweep) -> list[Claim]:
    a = guarantees.backlog_is_bounded, guarantees.debt_is_bounded, guarantees.limits_are_kept
    b = guarantees.gap_shrinks, guarantees.gap_vanishes
    return [
        _claim(f"Theorem {number}{part}", check, sweep, of=f"theorem-{number}-")
        for part, checks in (("a", a), ("b", b))
        for check in checks
    ]


def _claim(source: str, check: Check, *data: object, of: str = "") -> Claim:
    name = of + check.judge.__name__.replace("_", "-")
    return Claim(name, source, check.statement, *check(*data))
