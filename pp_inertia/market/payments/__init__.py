"""The payment rules. All pay for the same, efficient allocation."""

import time
from collections.abc import Callable
from typing import NamedTuple

from pp_inertia.errors import InputError
from pp_inertia.market.payments import core, nodal, pay_as_bid, vcg
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market

CORE_S = 120.0
"""How long the search for core payments takes at most in a market of the swing model, without a time limit."""


class Rule(NamedTuple):
    """A payment rule, and what it asks of a market."""

    title: str
    pay: Callable[[Market, float], Payments]
    """From a market, and the time.monotonic() at which a search must end."""
    unbounded_if_pivotal: bool = False
    needs_prices: bool = False


RULES = {
    "vcg": Rule("VCG", vcg.pay, unbounded_if_pivotal=True),
    "core": Rule("core", core.pay, unbounded_if_pivotal=True),
    "nodal": Rule("nodal-price", nodal.pay, needs_prices=True),
    "pay_as_bid": Rule("pay-as-bid", pay_as_bid.pay),
}


def rules_for(market: Market) -> list[str]:
    """The names of the rules that this market can be paid by."""
    return [name for name, rule in RULES.items() if not (rule.needs_prices and market.bids.block_bids)]


def pay(market: Market, rule: str, seconds: float = CORE_S) -> Payments:
    """The payments under a rule of `RULES`. A search for core payments ends after `seconds`."""
    if rule not in rules_for(market):
        raise InputError(
            "Nodal prices do not exist for indivisible offers: "
            "at any price, a winner may lose money or a loser may wish to supply. "
            f"Use the payment {', '.join(rules_for(market))}."
        )
    return RULES[rule].pay(market, time.monotonic() + seconds)
