"""audit_market: what each payment rule costs, and where it can be gamed."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.options import FLAT, TAU_S
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.clearing.settlement import posted_row, require_feasible
from pp_inertia.common.arrays import Floats, Ints, Labels
from pp_inertia.common.checks import positive
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.common.workers import progress, single_threaded_blas
from pp_inertia.errors import InputError, count, listing, refusals_with, warn
from pp_inertia.market.audit.concentration import concentration
from pp_inertia.market.audit.misreports import Deviations, OutOfTime
from pp_inertia.market.guarantee import ROUNDING
from pp_inertia.market.payments import pay, rules_for
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.payments.core import strongest_coalition
from pp_inertia.market.problem import Market
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import given_or_stored
from pp_inertia.results.wording import FRACTIONS

PAYMENTS_SHARE, COALITION_SHARE = 0.5, 0.7
"""The parts of the time limit by which the core payments and the coalition must be found. Misreports get the rest."""


@dataclass(frozen=True)
class Coalition:
    """The owners whose VCG profits together exceed by most what the market would lose without them all."""

    owners: tuple[str, ...]
    """Empty if VCG is in the core."""
    gain: float
    """What they earn by bidding apart, beyond what one owner of all their offers would."""
    proven: bool
    """False if the search was cut short, or a pivotal owner leaves it without meaning."""


@dataclass(frozen=True, eq=False)
class Audit:
    """The outcome of `audit_market`. An infinite payment is that of a pivotal owner with no shortfall price.

    Attributes
    ----------
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        What the market was cleared against.
    bills : DataFrame
        By rule, and for the regulatory one: cost, payment, profit, exceeds_value, proven.
    value : float
        What the purchase is worth: the fall in the weighted worst case, or in the shortfall penalty. It is infinite
        for a guarantee that has no shortfall price.
    owners : DataFrame
        Each owner's award, cost, whether it is pivotal, and its payment under each rule.
    concentration : DataFrame
        For each constraint that needs inertia, how much it depends on its largest supplier.
    gains : DataFrame
        By owner and rule, the best gain found from a lone misreport; NaN where time ran out.
    profit_curves : DataFrame
        The true profit at every misreport tried: owner, rule, strategy, factor, profit.
    coalition : Coalition
        The owners that gain most from VCG together.
    notes : list of str
        What was assumed or left undone.
    posted : Series
        The lowest uniform `price_per_mws` that draws enough offers, with their `inertia_mws`, cost and payment.
    """

    requirement: Requirement
    bills: pd.DataFrame
    value: float
    owners: pd.DataFrame
    concentration: pd.DataFrame
    gains: pd.DataFrame
    profit_curves: pd.DataFrame
    coalition: Coalition
    notes: list[str]
    posted: pd.Series = field(default_factory=pd.Series)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give everything as named tables, for `save_tables`.

        Returns
        -------
        dict of DataFrame
            The tables, and the coalition as one.
        """
        found = self.coalition
        coalition = pd.DataFrame([{"owners": ", ".join(found.owners), "gain": found.gain, "proven": found.proven}])
        names = ("bills", "owners", "concentration", "gains", "profit_curves")
        return {name: getattr(self, name) for name in names} | {"coalition": coalition}


def audit_market(
    net: Net,
    requirement: Requirement | None = None,
    *,
    shortfall_price_per_mws: float | None = None,
    owners: Sequence[str] | None = None,
    time_limit_s: float = 120.0,
    model: str | None = None,
    linearise: str = FLAT,
    strict: bool = False,
    tau_s: float = TAU_S,
) -> Audit:
    """Compare the payment rules on the net's offers, taken as true costs, and search for ways to game them.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound, optional
        Without one, the net's last run is audited.
    shortfall_price_per_mws, model
        As for `run_market`.
    owners : sequence of str, optional
        Search only these owners' misreports.
    time_limit_s : float
        Seconds for all searches together. What they leave undone is marked.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    Audit
        The bills, the concentration of supply, and the gains found.

    Raises
    ------
    InputError
        The net or an argument is wrong.
    ClearingError
        The guarantee cannot be met, and there is no shortfall price.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> audit = ppi.audit_market(ppi.three_region(), ppi.PrimaryEffort(9, 0.29), owners=["2a"])
    >>> float(audit.gains.loc[("2a", "vcg"), "gain"])
    0.0
    """
    terms = given_or_stored(net, requirement, locals())
    seconds = positive("time_limit_s", time_limit_s)
    study = terms.requirement.study(net, terms.options)
    formulation = formulate(study, terms.requirement, terms.shortfall_price, TimeLimit(2 * seconds), terms.candidates)
    labels = study.offers.owners
    searched = _codes(labels, owners)
    with refusals_with(study.notes, study.suspects):
        require_feasible(formulation)
    market = formulation.market
    start = time.monotonic()
    with single_threaded_blas():
        payments = {rule: pay(market, rule, PAYMENTS_SHARE * seconds) for rule in rules_for(market)}
        vcg = payments["vcg"].profit
        coalition = Coalition((), np.nan, False)
        if np.isfinite(vcg).all():
            members, gain, proven = strongest_coalition(market, vcg, start + COALITION_SHARE * seconds)
            coalition = Coalition(tuple(labels[members]), gain, proven)
        gains, curves = _misreports(market, payments, labels, searched, start + seconds)

    award, bids = market.optimum.award, market.bids
    cost = bids.by_owner(bids.cost(award))
    without_all, _ = market.rebid(bids.without(np.arange(bids.owners))).value()
    value = without_all - market.optimum.objective + cost.sum()
    by_owner = {**study.offers.totals_by_owner(award), "cost": cost, "pivotal": market.pivotal()}
    by_owner |= {f"payment_{rule}": cost + paid.profit for rule, paid in payments.items()}
    notes = study.notes + formulation.doubts + _limits(payments["core"], coalition, gains, labels[np.isinf(vcg)])
    if bids.block_bids:
        notes.append(FRACTIONS)
    warn(notes)
    return Audit(
        requirement=terms.requirement,
        bills=_bills(market, payments, value),
        value=float(value),
        owners=pd.DataFrame(by_owner, pd.Index(labels, name="owner", dtype=object)),
        concentration=concentration_table(formulation),
        gains=gains,
        profit_curves=curves,
        coalition=coalition,
        notes=notes,
        posted=posted_row(market, study.offers.inertial),
    )


def _codes(labels: Labels, owners: Sequence[str] | None) -> Ints:
    if owners is None:
        return np.arange(len(labels))
    names = pd.Index([owners] if isinstance(owners, str) else list(owners), dtype=object)
    codes = pd.Index(labels).get_indexer(names)
    if (codes < 0).any():
        raise InputError(f"owners: no offer belongs to {listing(map(repr, names[codes < 0]))}. Use {listing(labels)}.")
    return np.asarray(np.unique(codes))


def _bills(market: Market, payments: dict[str, Payments], value: float) -> pd.DataFrame:
    cost = market.bids.cost(market.optimum.award).sum()
    regulatory = market.bids.divisible().cost(market.regulatory()).sum()
    bills = pd.DataFrame(
        {
            "cost": [cost] * len(payments) + [regulatory],
            "payment": [cost + np.nansum(paid.profit) for paid in payments.values()] + [regulatory],
            "proven": [paid.proven for paid in payments.values()] + [True],
        },
        pd.Index([*payments, "regulatory"], name="rule"),
    )
    bills.insert(2, "profit", bills["payment"] - bills["cost"])
    bills.insert(3, "exceeds_value", bills["payment"] > value * (1 + 1e-7))
    return bills


def concentration_table(formulation: Formulation, events: pd.DataFrame | None = None) -> pd.DataFrame:
    """The most dependent constraint comes first. `events` is the table of a stored result."""
    with single_threaded_blas():
        found = concentration(formulation.market)
    columns = {
        "need_mws": found.need,
        "binding": formulation.binding(events),
        "hhi": found.hhi,
        "largest_owner": np.append(formulation.study.offers.owners, np.array([None]))[found.largest],
        "largest_share": found.share,
        "residual_supply_index": found.residual_supply,
    }
    table = pd.DataFrame(columns, pd.Index(formulation.constraints.places, name="constraint", dtype=object))
    return table[found.need > ROUNDING * formulation.market.target].sort_values("residual_supply_index", kind="stable")


def _misreports(
    market: Market, payments: dict[str, Payments], labels: Labels, owners: Ints, deadline: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rule by rule, owners with most at stake come first. The core, which is by far the slowest, comes last."""
    vcg = payments["vcg"].profit
    tolerance = market.accuracy * (market.optimum.objective + vcg[np.isfinite(vcg)].sum())
    at_stake: Floats = np.nan_to_num(vcg)
    searches = {
        int(o): Deviations(market, int(o), deadline, tolerance)
        for o in owners[np.argsort(-at_stake[owners], kind="stable")]
    }
    jobs = [(owner, rule) for rule in payments if rule != "core" for owner in searches]
    jobs += [(owner, "core") for owner in searches if np.isfinite(vcg).all() and payments["core"].proven]
    best: dict[tuple[int, str], tuple[float, str | None, float]] = {}
    with contextlib.suppress(OutOfTime):
        for owner, rule in progress(jobs, len(jobs), "misreports"):
            searches[owner].profits[rule, "price", 1.0] = searches[owner].profits[rule, "capacity", 1.0] = (
                0.0 if rule == "vcg" else float(payments[rule].profit[owner])
            )
            best[owner, rule] = searches[owner].best(rule)
    gains = pd.DataFrame(
        [
            (labels[o], rule, payments[rule].profit[o], *best.get((o, rule), (np.nan, None, np.nan)))
            for o in owners
            for rule in payments
        ],
        columns=["owner", "rule", "truthful_profit", "gain", "strategy", "factor"],
    )
    curves = pd.DataFrame(
        [
            (labels[owner], *tried, profit + (vcg[owner] if tried[0] == "vcg" else 0.0))
            for owner in owners
            for tried, profit in sorted(searches[owner].profits.items())
        ],
        columns=["owner", "rule", "strategy", "factor", "profit"],
    )
    return gains.set_index(["owner", "rule"]), curves


def _limits(core: Payments, coalition: Coalition, gains: pd.DataFrame, unbounded: Labels) -> list[str]:
    if len(unbounded):
        return [f"Pivotal: {listing(unbounded)}. VCG and core payments have no bound without a shortfall price."]
    left = int(gains["gain"].isna().sum())
    gaps = {
        "the core payments are not proven": not core.proven,
        "a stronger coalition may exist": not coalition.proven,
        f"{count(left, 'search', 'searches')} for misreports did not finish": left,
    }
    undone = "; ".join(what for what, applies in gaps.items() if applies)
    return [f"Time ran out: {undone}. Raise time_limit_s (--time-limit), or name fewer owners."] if undone else []
