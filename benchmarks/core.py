"""Core payments for 50 owners on case118, against the VCG payments that they start from."""

import time

from pp_inertia.market.payments import pay

from .cases import formulation, network_case, study
from .timing import verdict

if __name__ == "__main__":
    for seed in range(5):
        market = formulation(study(network_case("case118", 50, 118, seed=seed))).market
        times, paid = [time.perf_counter()], []
        for rule in ("vcg", "core"):
            paid.append(pay(market, rule))
            times.append(time.perf_counter())
        vcg, core = times[1] - times[0], times[2] - times[1]
        print(
            f"Seed {seed}, {len(market.winners)} winners: profits of {paid[0].profit.sum():,.0f} become "
            f"{paid[1].profit.sum():,.0f}, {'proven' if paid[1].proven else 'NOT proven'}, in {core / vcg:.0f} times "
            "VCG's time"
        )
        verdict("seconds", core, at_most=60)
