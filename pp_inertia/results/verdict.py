"""A market's result in words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.tables.numbering import COLUMN, bus_label
from pp_inertia.errors import count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.wording import LOCAL, bought, money, mws, worst
from pp_inertia.security.failure_table import GRID, LOCAL as LOCAL_FAILURE

REDISPATCH = "redispatch"
"""The row of a summary that has operating measures alone."""
NO_ROOM = 5e-4
"""Less room would print as 0.0%."""


def simulated_verdict(
    requirement: Requirement, summary: pd.DataFrame, events: pd.DataFrame, numbers: pd.Series | None, run: pd.Series
) -> str:
    """Whether it is met and with how much room, and the worst event before and after."""
    simulated = events.dropna(subset="room")
    set_aside = simulated["set_aside"]
    cleared = simulated[~set_aside]
    still_missed = simulated[set_aside & (simulated["room"] < 0)]
    lines = [f"Grid code: {requirement}."]
    if len(still_missed):
        lines[0] += f" {_set_aside(still_missed, requirement.buy_stability)}"
        lines.append(failures_in_words(still_missed))
    else:
        lines[0] += f" In the dynamic model it is {_room(simulated)}."
    if len(still_missed) and len(cleared):
        lines.append(f"The market clears on the others. There it is {_room(cleared)}.")
    if len(events) > len(simulated):
        lines[-1] += f" This leaves out {count(len(events) - len(simulated), 'event')}; see the notes."
    if len(cleared):
        tightest = cleared.loc[cleared["room"].idxmin()]
        where = "the centre"
        code = requirement.grid_code
        if code and code.scope == "bus":
            where = f"bus {bus_label(numbers, int(tightest['rocof_bus']))}"
        lines.append(f"The worst event is {tightest['name']}. {_before_and_after(tightest, where)}")
    lines.append(stability_cost_in_words(run))
    if run.get("optimality") == "local" and summary.at["market", "cost"]:
        lines.append(LOCAL)
    lines[0] = f"{lines[0]} {proof_in_words(run)}".rstrip()
    return "\n".join(filter(None, lines))


def headline(verdict: str, run: pd.Series) -> str:
    """Return a report's verdict, with the reservation that a time limit puts on it."""
    return f"{verdict}, and the payments are provisional" if run.get("provisional", False) else verdict


def proof_in_words(run: pd.Series) -> str:
    """Return a sentence on a grid code's result if it is not proven."""
    if run.get("provisional", False):
        return "The time limit ran out, so the payments are provisional."
    return "" if run["proven"] else "The payments are not proven; see the notes."


def _set_aside(events: pd.DataFrame, buy_stability: bool) -> str:
    names = listing(events["name"])
    return f"It is not met after {count(len(events), 'event')}: {names}. {_why_set_aside(buy_stability)}"


def set_aside_in_words(names: pd.Series, requirement: Requirement) -> str:
    """Name the periods and events that are set aside. `names` has each period's, joined by "; "."""
    names = names[names != ""]
    if names.empty:
        return ""
    events = names.str.split("; ").explode().value_counts(sort=False).sort_values(ascending=False, kind="stable")
    return (
        f"It is not met in {count(len(names), 'period')} ({listing(names.index, 3)}), after "
        f"{listing(map(repr, events.index))}. {_why_set_aside(requirement.buy_stability)}"
    )


def _why_set_aside(buy_stability: bool) -> str:
    """Explain why events that are not met were set aside."""
    reason = "no purchase that was tried cures that" if buy_stability else "stability was not to be bought"
    return (
        f"The grid fails there with nothing bought, and {reason}. "
        "Such events are set aside, so nothing is bought, charged or paid for them."
    )


def stability_cost_in_words(run: pd.Series) -> str:
    """Say what the cures have added to the accepted bids, if anything."""
    if not run.get("stability_cost", 0.0) > 0:
        return ""
    return (
        f"Of the accepted bids, {money(run['stability_cost'])} cure events after which the grid would fail. "
        "buy_stability=False (--no-buy-stability) buys for frequency alone."
    )


def failures_in_words(events: pd.DataFrame) -> str:
    """Tell the failures of the grid from the local ones, each kind with its largest."""
    sentences = []
    for scope, lead in (
        (GRID, "The grid is unstable after {}"),
        (LOCAL_FAILURE, "After {} the failure is still local when the run ends, at three buses or fewer"),
    ):
        own = events[events["failure_scope"] == scope]
        if len(own):
            largest = own.loc[own["failure_mw"].idxmax()]
            sentences.append(
                f"{lead.format(count(len(own), 'event'))}. {'The widest is' if len(own) > 1 else 'That is'} "
                f"{largest['name']!r}: {largest['note']}, which concerns {largest['failure_mw']:,.0f} MW."
            )
    return " ".join(sentences)


def _before_and_after(event: pd.Series, where: str) -> str:
    rocof = f"{event['rocof_after_hz_per_s']:.3f} Hz/s, at {where}"
    nadir = f"{event['nadir_after_hz']:.3f} Hz"
    if np.isinf(event["room"]):
        return f"After it, {event['note']}. No purchase that was found cures that at the shortfall price."
    if not np.isfinite(event["rocof_before_hz_per_s"]):
        return f"With nothing bought the grid fails. With the awards its RoCoF is {rocof}, and its nadir {nadir}."
    changes = [f"Its RoCoF goes from {event['rocof_before_hz_per_s']:.3f} to {rocof}"]
    extreme = "zenith" if event["p_mw"] < 0 and "zenith_after_hz" in event else "nadir"
    for title, column in ((extreme, extreme), ("steady-state deviation", "steady_state_deviation")):
        if f"{column}_after_hz" in event:
            changes.append(
                f"its {title} from {event[f'{column}_before_hz']:.3f} to {event[f'{column}_after_hz']:.3f} Hz"
            )
    return f"{', '.join(changes[:-1])}, and {changes[-1]}."


def _room(events: pd.DataFrame) -> str:
    room = events["room"].min()
    missed = events.loc[events["room"] < 0, "name"]
    if np.isinf(room):
        return f"not met after {listing(missed)}: the grid does not hold"
    if len(missed):
        return f"not met after {listing(missed)}: the worst exceeds a limit by {-room:.1%}"
    which = f"all {count(len(events), 'event')}" if len(events) > 1 else "1 event"
    if room < NO_ROOM:
        return f"met after {which}, just within the tightest limit"
    return f"met after {which}, with {room:.1%} of room on the tightest limit"


def swing_verdict(
    requirement: Requirement,
    met: bool | None,
    summary: pd.DataFrame,
    events: pd.DataFrame,
    buses: pd.DataFrame,
    floors: pd.DataFrame | None,
) -> str:
    """Whether it is met, and the worst case before and after."""
    sentences = [f"Requirement: {requirement}."]
    if met:
        sentences.append("It is met.")
    elif met is not None:
        sentences.append(f"It is not met: {_missing(summary, events, buses, floors)}.")
    before, after = (worst(summary.at[row, "worst_case"], requirement) for row in ("none", "market"))
    if before == after:
        sentences.append(f"The worst case is {after}.")
    else:
        sentences.append(f"The worst case falls from {before} to {after}.")
    figures = events.reindex(columns=["rocof_after_hz_per_s", "inertia_after_mws"])
    left_out = int(figures["rocof_after_hz_per_s"].isna().sum() - figures["inertia_after_mws"].eq(0).sum())
    if left_out:
        sentences.append(f"This leaves out {count(left_out, 'event')} that inertia cannot cover; see the notes.")
    return " ".join([*sentences, requirement.words.proof]).rstrip()


def _missing(summary: pd.DataFrame, events: pd.DataFrame, buses: pd.DataFrame, floors: pd.DataFrame | None) -> str:
    """The largest shortfall at each bus. Their sum would count a MW·s once for each constraint that it serves."""
    if floors is not None:
        short = floors[floors["shortfall_mws"] > 0]
        return listing((f"{row.name} lacks {mws(row.shortfall_mws)}" for row in short.itertuples()), 3)
    short = buses.loc[buses["shortfall_mws"] > 0, ["shortfall_mws"]].reset_index().assign(name=None)
    if short.empty:
        return f"the shortfalls of its constraints add up to {mws(summary.at['market', 'shortfall_mws'])}"
    if len(events):
        short = events[events["bus"].isin(short["bus"])]
    short = short.sort_values("shortfall_mws", ascending=False, kind="stable").drop_duplicates("bus")
    places = []
    for name, bus, amount in short[["name", "bus", "shortfall_mws"]].itertuples(index=False):
        place = f"bus {bus_label(buses.get(COLUMN), bus)} lacks {mws(amount)}"
        places.append(f"event {name!r} at {place}" if name else place)
    if len(places) > 1:
        return f"{listing(places, 3)}. One MW·s can serve several of these, so do not add them up"
    return listing(places)


def purchase_in_words(
    products: Sequence[Product],
    summary: pd.DataFrame,
    owners: pd.DataFrame,
    buses: pd.DataFrame,
    others: Mapping[str, pd.DataFrame],
    rule: str,
) -> str:
    """What the market buys and pays, beside the regulatory rule. `others` are the offers of all but inertia."""
    market, regulatory = summary.loc["market"], summary.loc["regulatory"]
    procured = buses["procured_mws"]
    awarded = list(procured[procured > 0].sort_values(ascending=False, kind="stable").index)
    for product in products[1:]:
        offers = others[product.name]
        awarded += list(offers.loc[offers[product.award] > 0, "bus"])
    labels = [bus_label(buses.get(COLUMN), bus) for bus in dict.fromkeys(awarded)]
    where = f"bus {labels[0]}" if len(labels) == 1 else f"{len(labels):,} buses ({listing(labels, 5)})"
    winners = int(owners[[product.total for product in products]].any(axis=1).sum())
    return (
        f"The market buys {bought(market, products)} from {count(winners, 'owner')} at {where}. The accepted bids come "
        f"to {money(market['cost'])}, and the {RULES[rule].title} payments to {money(market['payment'])}.\n"
        "The regulatory rule, which takes the same fraction of each competing offer, would buy "
        f"{bought(regulatory, products)} for {money(regulatory['payment'])}. {_comparison(market, regulatory)}"
    )


def _comparison(market: pd.Series, regulatory: pd.Series) -> str:
    if regulatory["shortfall_mws"] > regulatory.get("set_aside_mws", 0.0):
        return "It falls short although it takes offers in full, so that is no measure of what the market saves."
    difference = market["payment"] - regulatory["payment"]
    if abs(difference) <= 1e-9 * market["payment"]:
        return "The market pays the same."
    return f"The market pays {money(abs(difference))} {'more' if difference > 0 else 'less'} than that."


def redispatch_in_words(summary: pd.DataFrame) -> str:
    """Say what the contracts save against operating measures alone, where those are offered."""
    if REDISPATCH not in summary.index:
        return ""
    market, alone = summary.loc["market"], summary.loc[REDISPATCH]
    if pd.isna(alone["cost"]):
        return "Redispatch alone cannot meet the code: no plan was found that does so with the measures on offer."
    lead = f"Redispatch alone would meet the code for {money(alone['cost'])}."
    if market["shortfall_mws"] > market["set_aside_mws"]:
        return f"{lead} The market falls short instead, since the shortfall price is lower."
    if not market.filter([INERTIA.total, RESPONSE.total]).any():
        return f"{lead} The searches found no cheaper plan with a contract."
    margin = alone["cost"] - market["payment"]
    return (
        f"{lead} Against that, the contracts save {money(alone['cost'] - market['cost'])} in accepted bids, and the "
        f"market pays {money(abs(margin))} {'less' if margin >= 0 else 'more'}."
    )
