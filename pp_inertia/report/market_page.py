"""What the report on a cleared net says."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.splits import SPLIT_COLUMNS
from pp_inertia.adapter.tables.columns import Net, as_text
from pp_inertia.adapter.tables.numbering import case_numbers, numbered
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.analysis.audit import concentration_table
from pp_inertia.analysis.cost_curve import curve_of
from pp_inertia.analysis.inspection import inspect_net
from pp_inertia.analysis.simulation import simulate
from pp_inertia.analysis.verification import verify
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.errors import InputError, count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.report.assumptions import assumptions
from pp_inertia.report.blocks import Block, Page, Section, Text, picture, table
from pp_inertia.report.check_page import check_blocks
from pp_inertia.report.code_sections import frequency_sections, response_section
from pp_inertia.report.map import plot_map
from pp_inertia.report.market_plots import plot_awards, plot_inertia, plot_payments
from pp_inertia.report.series_plots import plot_cost_curve, plot_frequency
from pp_inertia.report.style import COLOURS, LABELS
from pp_inertia.results.read import Result, read_result
from pp_inertia.results.record import Terms, stored_terms
from pp_inertia.results.wording import money, out_of_date

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GOVERNOR_S, DURATION_S = 5.0, 10.0
CHECKED_EVENTS = 50
CURVE_OFFERS = 120
"""A cost curve clears sixteen markets, so with more offers than this only the exact solver draws one."""
DOMINANT_SHARE, HIGH_MARKUP, CONCENTRATED_HHI, THIN_SUPPLY = 0.4, 2.0, 2500, 1.2


def market_page(net: Net) -> Page:
    result, terms = read_result(net), stored_terms(net)
    formulation = formulate(terms.requirement.study(net, terms.options), terms.requirement, terms.shortfall_price)
    _require_same_grid(formulation, result)
    verdict = {True: "The requirement is met", False: "The requirement is not met", None: "Trade-off cleared"}[
        result.met
    ]
    verdict = "The result is out of date" if result.changed else verdict
    tables = {
        name: numbered(case_numbers(net), getattr(result, name))
        for name in ("offers", "buses", "events", "units", "response")
    }
    shown = replace(result, **tables)
    name = as_text(net.get("name"))
    title = f"Inertia market: {name}" if name else "Inertia market"
    good, f_hz = result.met is not False and not result.changed, float(net["f_hz"])
    if result.allowed_set is not None:
        worst, *more = frequency_sections(net, shown)
        sections = [worst, _comparison(net, result), _awards(net, shown), response_section(shown), *more]
        sections += [*([] if result.changed else [_market_power(result, formulation)]), assumptions(shown, f_hz)]
        verdict = verdict.replace("requirement", "grid code")
        return Page(title, verdict, good, str(result).split("\n"), [s for s in sections if s.blocks])
    checked, lead = _check(net, result), str(result).split("\n")
    if checked.blocks and result.met and not result.changed:
        verdict = "The limit on the initial RoCoF is met"
    sections = [
        _comparison(net, result),
        checked,
        _maps(net, result),
        _awards(net, shown),
        _events(shown),
        _frequency(net, result, terms),
        # These clear the net's bids again, which must be those of the result.
        *([] if result.changed else [_market_power(result, formulation), _cost_curve(result, formulation, terms)]),
        assumptions(shown, f_hz),
    ]
    return Page(
        title,
        verdict,
        good,
        lead + [line for block in checked.blocks[:1] if isinstance(block, Text) for line in block.lines[:1]],
        [s for s in sections if s.blocks],
    )


def _require_same_grid(formulation: Formulation, result: Result) -> None:
    """Parts of the report are computed anew, so the net must still be the one that was cleared."""
    stored = result.summary["worst_case"].replace(np.inf, np.nan)
    bought = np.append(result.offers["inertia_mws"], result.response["p_mw"]).astype(float)
    for row, award in (("none", 0 * bought), ("market", bought)):
        now = formulation.worst_with(award)
        if not np.isclose(now if np.isfinite(now) else np.nan, stored[row], rtol=1e-6, equal_nan=True):
            raise InputError(out_of_date(result.changed or ["its grid, units or events"]))


def _comparison(net: Net, result: Result) -> Section:
    worst = result.requirement.words.label(result.requirement.words.worst)
    columns = "allocation, inertia_mws, response_mw, cost, payment, shortfall_mws: Sum of shortfalls (MW·s), "
    columns += f"worst_case: {worst}, true_worst_case: True norm, nadir_hz"
    caption = "Money is in the offers' currency. Centralised is a planner who knows the true costs"
    blocks: list[Block] = [table(result.summary.rename(LABELS), caption, columns)]
    if result.allowed_set is None:
        blocks.append(picture(lambda ax: plot_inertia(net, ax), "Inertia before and after the market"))
    return Section("The allocations compared", blocks)


def _maps(net: Net, result: Result) -> Section:
    height = 5.2 if len(result.buses) < 200 else 7.5
    lead = "Effective inertia is what a disturbance at a bus meets in its first instant. Dark buses are the weak ones."
    blocks: list[Block] = [Text([lead]), picture(partial(plot_map, net), "Map of effective inertia and awards", height)]
    if (result.buses["price_per_mws"] > 0).any():
        lead = "The price at a bus is what one more MW·s there would save. "
        lead += "Dark buses are where new offers are worth most."
        blocks += [Text([lead]), picture(partial(plot_map, net, colour="price"), "Map of prices and awards", height)]
    return Section("Map", blocks)


def _awards(net: Net, result: Result) -> Section:
    owners, offers = (
        frame[frame.filter(["inertia_mws", "response_mw"]).any(axis=1)].sort_values(
            "inertia_mws", ascending=False, kind="stable"
        )
        for frame in (result.owners, result.offers)
    )
    if owners.empty:
        return Section("Awards", [])
    bid = "name: Offer, owner, bus, capacity_mws: Offered (MW·s), price_per_mws: Bid per MW·s, fixed_price"
    money = "inertia_mws, response_mw, cost, payment"
    blocks: list[Block] = [
        table(owners, f"{len(owners):,} of {count(len(result.owners), 'owner')} won", "owner", money, "profit"),
        table(offers, f"{len(offers):,} of {count(len(result.offers), 'offer')} won", bid, money),
        picture(lambda ax: plot_awards(net, ax), "Awards by owner under each allocation"),
        picture(lambda ax: plot_payments(net, ax), "Average bid and payment of each winner"),
    ]
    return Section("Awards", blocks if len(offers) else blocks[:1])


def _events(result: Result) -> Section:
    if result.floors is not None:
        columns = (
            "name: Floor, required_mws: Required (MW·s), inertia_before_mws: Before (MW·s), inertia_after_mws: "
            "After (MW·s)"
        )
        return Section("Floors", [table(result.floors, "Stored energy", columns, "shortfall_mws, price_per_mws")])
    if result.events.empty:
        buses = result.buses[result.buses["effective_mws"] <= result.buses["required_mws"] * (1 + 1e-7)]
        columns = "bus, name, effective_before_mws: Before (MW·s), effective_mws: After (MW·s)"
        binding = table(buses, "These buses set how much is bought", columns, "shortfall_mws, price_per_mws")
        return Section("Binding buses", [binding] if len(buses) else [])
    events = result.events.sort_values(["binding", "rocof_after_hz_per_s"], ascending=False, kind="stable")
    binding = events.loc[events["binding"], "name"]
    columns = "name: Event, bus, p_mw: Size (MW), rocof_before_hz_per_s: RoCoF before (Hz/s), "
    columns += "rocof_after_hz_per_s: RoCoF after (Hz/s), shortfall_mws, binding, note"
    lead = f"Binding, and so setting how much is bought: {listing(binding)}." if len(binding) else "No event binds."
    caption = f"{count(len(events), 'event')}, binding ones first"
    return Section("Binding events", [Text([lead]), table(events, caption, columns)])


def _check(net: Net, result: Result) -> Section:
    title = "Frequency with the awards, in the dynamic model"
    if result.requirement.grid_code is None:
        return Section(title, [])
    try:
        check = verify(net, worst=CHECKED_EVENTS)
    except InputError as error:
        return Section(title, [Text([f"The awards could not be checked in the dynamic model: {error}"])])
    notes = [note for note in check.notes if note not in result.notes]
    return Section(title, [Text(str(check).split("\n")), *check_blocks(check), Text(check._basis + notes, "list")])


def _frequency(net: Net, result: Result, terms: Terms) -> Section:
    options = asdict(terms.options)
    try:
        events = result.events.rename(columns={"rocof_before_hz_per_s": "rocof_hz_per_s"})
        events = (events if len(events) else inspect_net(net, **options).events).loc[lambda e: e["note"].isna()]
        splits = net.get("inertia_event", pd.DataFrame()).filter(SPLIT_COLUMNS).notna().any(axis=None)
        if splits:
            return Section("Frequency response", [])  # The swing model has none, and the check shows them.
        if events.empty:
            raise InputError("there is no event that moves the frequency.")
        event = events.iloc[int(events["rocof_hz_per_s"].fillna(np.inf).argmax())]
        if event["et"] in UNIT_TABLES:
            options |= {"et": event["et"], "element": int(event["element"])}
        options |= {"governor_s": GOVERNOR_S, "duration_s": DURATION_S, "step_s": 0.02}
        simulation = simulate(net, event["bus"], event["p_mw"], **options)
    except InputError as error:
        return Section("Frequency response", [Text([f"Not simulated: {error}"])])
    columns = (
        "allocation, initial_rocof_hz_per_s: Initial RoCoF (Hz/s), window_rocof_hz_per_s: RoCoF over 500 ms (Hz/s)",
        "fastest_machine, fastest_rocof_hz_per_s: Its RoCoF (Hz/s), nadir_hz: Nadir (Hz), settled_hz: Settles at (Hz)",
    )
    unnamed = "The requirement names no event, so this shows the grid's worst, which"
    which = "The worst event" if len(result.events) else unnamed
    lead = (
        f"{which} is {event['name']}. This is the market's own swing model: bought inertia is ideal, its "
        f"governors lag by an assumed {GOVERNOR_S:g} s, and its "
        "machines have no damper windings, so their swings fade more slowly than real ones."
    )
    if simulation.summary["nadir_time_s"].max() >= DURATION_S:
        lead += " Frequency is still moving at the end: this grid has little droop for an event of this size."
    caption = f"RoCoF at bus {simulation.bus_label}; nadir of the centre of inertia within {DURATION_S:g} s"
    plot = picture(lambda ax: plot_frequency(simulation, ax), "Frequency after the worst event")
    figures = table(simulation.summary.rename(LABELS), caption, *columns)
    return Section("Frequency response", [Text([lead]), plot, figures])


def _market_power(result: Result, formulation: Formulation) -> Section:
    owners, summary = result.owners, result.summary
    if not summary.loc["market"].filter(["inertia_mws", "response_mw"]).any():
        return Section("Market power", [])
    local = (
        pd.DataFrame()
        if result.run["bid_curves"] or formulation.study.offers.bids.block_bids
        else concentration_table(formulation, result.events)
    )
    tight = local[local["binding"]] if len(local) else pd.DataFrame(columns=["hhi", "residual_supply_index"])
    findings = {
        "Pivotal, as no other offers were found to make up for them": owners.index[owners["pivotal"]],
        f"Supplying over {DOMINANT_SHARE:.0%} of all inertia bought": owners.index[
            owners["inertia_mws"] > DOMINANT_SHARE * owners["inertia_mws"].sum()
        ],
        f"Paid over {HIGH_MARKUP:g} times their accepted bids": owners.index[
            owners["payment"] > HIGH_MARKUP * owners["cost"]
        ],
        f"Supply is concentrated (HHI above {CONCENTRATED_HHI:,}) for": tight.index[tight["hhi"] > CONCENTRATED_HHI],
        f"Without its largest owner, supply is under {THIN_SUPPLY:g} times the need for": tight.index[
            tight["residual_supply_index"] < THIN_SUPPLY
        ],
    }
    flags = [f"{finding}: {listing(names, 8)}." for finding, names in findings.items() if len(names)]
    if (extra := summary.at["market", "payment"] - summary.at["regulatory", "payment"]) > 1e-9 * summary.at[
        "market", "payment"
    ]:
        flags.append(f"The market pays {money(extra)} more than the regulatory rule would.")
    blocks: list[Block] = [
        Text(flags, "flags")
        if flags
        else Text(
            ["No owner is pivotal or dominant" + ", and no binding constraint is concentrated" * bool(len(local)) + "."]
        )
    ]
    if len(tight):
        caption = "Concentration of the offered supply. An HHI of 10,000 is a monopoly"
        columns = "constraint: Binding constraint, need_mws: Need (MW·s), largest_owner, "
        columns += "largest_share: Its share of supply, hhi, residual_supply_index: Others' supply ÷ need"
        blocks.append(table(tight, caption, columns))
    blocks.append(Text(["The command pp-inertia audit also searches for gainful misreports and coalitions."]))
    return Section("Market power", blocks)


def _cost_curve(result: Result, formulation: Formulation, terms: Terms) -> Section:
    quick = result.run["solver"] == "exact" or (result.run["solver"] == "newton" and len(result.offers) <= CURVE_OFFERS)
    if not quick or not result.offers["capacity_mws"].any():
        return Section("Choosing the limit", [])
    terms = replace(terms, payment="vcg") if terms.payment == "core" else terms
    curve, limit = (
        curve_of(formulation.study, terms),
        terms.requirement.limit or result.summary.at["market", "worst_case"],
    )

    def draw(ax: Axes) -> None:
        plot_cost_curve(curve, ax).set_xlabel(terms.requirement.words.label(terms.requirement.words.limit))
        ax.axvline(limit, color=COLOURS["alert"], linestyle=":")

    lead = f"The same offers at other limits, with {RULES[terms.payment].title} payments. This result is dotted."
    return Section(
        "Choosing the limit",
        [Text([lead]), picture(draw, "Cost and payments over the limit")] if len(curve) > 1 else [],
    )
