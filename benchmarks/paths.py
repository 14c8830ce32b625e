"""The solvers' special paths against the plain ones beside them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np
import pandapower.networks
import pandas as pd

import pp_inertia as ppi
from benchmarks.cases import SHORTFALL_PRICE, network_case, offers_everywhere
from benchmarks.timing import seconds
from pp_inertia.clearing.formulation import formulate
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.market import solvers
from pp_inertia.market.solvers.newton.market import NetworkMarket
from pp_inertia.market.solvers.newton.screening import Screened
from pp_inertia.results.record import Terms

SAMPLED_PAYMENTS = 3


def compare(label: str, job: Callable[[], Any], plain: AbstractContextManager[object]) -> None:
    """`job` returns sums of money. Within `plain`, it takes the plain path."""
    found = []
    special_s = seconds(lambda: found.append(job()), 2)
    with plain:
        plain_s = seconds(lambda: found.append(job()), 1)
    difference = np.abs(found[0] - found[-1]).max() / found[0].max()
    print(f"{label}: {special_s:.2f} s, {plain_s / special_s:.1f} times faster; results differ by {difference:.0e}")


def screening() -> None:
    net = network_case("case9241pegase", 500, 0)
    limit = 0.55 * ppi.inspect_net(net).events["rocof_hz_per_s"].max()

    def payments() -> Any:
        ppi.run_market(net, ppi.Rocof(limit), shortfall_price_per_mws=SHORTFALL_PRICE)
        return net.res_inertia_offer["payment"].to_numpy()

    compare("screening", payments, patch.object(Screened, "of", NetworkMarket))


def windows() -> None:
    net, limit = offers_everywhere("case1354pegase")

    def payments() -> Any:
        ppi.run_market(net, ppi.Rocof(limit), shortfall_price_per_mws=SHORTFALL_PRICE)
        return net.res_inertia_offer["payment"].to_numpy()

    compare("windows", payments, patch.object(solvers, "WINDOW_ROWS", np.inf))


def cone(profiles: int) -> None:
    random = np.random.default_rng(0)
    net = pandapower.networks.case9241pegase()
    inertia = ppi.reduce_network(net).nodes["inertia_mws"]
    ppi.create_offers(net, inertia.index, inertia.mean(), random.uniform(1, 10, len(inertia)))
    weights = pd.DataFrame(random.uniform(0, 1, (profiles, len(inertia))), columns=inertia.index)
    unaided = (weights @ (np.pi * net.f_hz / inertia)).max()
    requirement = ppi.PrimaryEffort(profiles=weights, limit=0.5 * unaided)
    study = requirement.study(net, Terms.of(requirement).options)

    def optima() -> Any:
        with single_threaded_blas():
            market = formulate(study, requirement, SHORTFALL_PRICE).market
            absences = [market.rebid(market.bids.without([owner])) for owner in market.winners[:SAMPLED_PAYMENTS]]
            return np.array([each.optimum.objective for each in (market, *absences)])

    compare(f"cone, {profiles} profiles", optima, patch.object(solvers, "NEWTON_NODES", np.inf))


if __name__ == "__main__":
    screening()
    windows()
    cone(2)
    cone(8)
