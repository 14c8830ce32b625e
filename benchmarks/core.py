"""Core payments for 50 owners on case118, against the VCG payments that they start from."""

import time

from pp_inertia.market.payments import pay
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market

from .cases import formulation, network_case, study
from .timing import verdict


def timed_payments(market: Market, rule: str) -> tuple[Payments, float]:
    """The payments, and the seconds that they took."""
    start = time.perf_counter()
    payments = pay(market, rule)
    return payments, time.perf_counter() - start


if __name__ == "__main__":
    for seed in range(5):
        market = formulation(study(network_case("case118", 50, 118, seed=seed))).market
        vcg, vcg_s = timed_payments(market, "vcg")
        core, core_s = timed_payments(market, "core")
        proven = "proven" if core.proven else "NOT proven"
        print(
            f"Seed {seed}, {len(market.winners)} winners: "
            f"profits of {vcg.profit.sum():,.0f} become {core.profit.sum():,.0f}, "
            f"{proven}, in {core_s / vcg_s:.0f} times VCG's time"
        )
        verdict("seconds", core_s, at_most=60)
