"""What the report on a cleared net says. A section appears when the result has the data for it."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pp_inertia.adapter.offers.book import read_offers
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import bus_names, case_numbers, numbered
from pp_inertia.analysis.check import Check
from pp_inertia.errors import Faults, InputError, count, listing
from pp_inertia.report.assumptions import assumptions
from pp_inertia.report.blocks import Block, Page, Section, Text, page_title, with_content
from pp_inertia.report.contents import award_columns, records_its_inputs, with_award
from pp_inertia.report.economic_sections import cost_curve_section, market_power_section
from pp_inertia.report.frequency_sections import (
    ROCOF_COLUMNS,
    Dynamics,
    check_section,
    set_aside_section,
    simulated_events_section,
    swing_section,
)
from pp_inertia.report.limits import limits_section, loads_section, power_section
from pp_inertia.report.losers_section import losers_section
from pp_inertia.report.map import plot_map
from pp_inertia.report.market_plots import plot_awards, plot_inertia, plot_payments
from pp_inertia.report.payment_section import payment_section
from pp_inertia.report.pictures import map_height, picture
from pp_inertia.report.products import bids_table, product_sections
from pp_inertia.report.reformulation import Reformulation
from pp_inertia.report.style import LABELS
from pp_inertia.report.tables import EVENT_COLUMNS, Column, largest_first, table, with_bus_names
from pp_inertia.results.read import Result, read_result
from pp_inertia.results.verdict import headline
from pp_inertia.results.wording import FRACTIONS, out_of_date

BINDING_TOLERANCE = 1e-7
"""A bus binds if its inertia is within this fraction of the need. Less would lose buses to a solver's rounding."""
_PRICE_MEANING = "The price at a bus is what one more MW·s there would save."


def market_page(net: Net) -> Page:
    result = read_result(net)
    market = Reformulation(net, result)
    reproduced = market.gives_stored_figures()
    if not reproduced and (result.changed or not records_its_inputs(net)):
        raise InputError(out_of_date(result.changed or ["its grid, units or events"]))
    # Where the same inputs give other figures, the model has changed since the release that cleared them.
    solves_again = reproduced and not result.changed
    dynamics = Dynamics.of(net, result, earlier_model=not reproduced)
    shown = _with_case_numbers(net, result)
    cleared = dynamics.cleared(result)
    offers = shown._by_product

    sections = [
        set_aside_section(shown),
        limits_section(cleared, result.limits) if cleared else None,
        _comparison(net, result),
        check_section(dynamics, result),
        _inertia_maps(net, result),
        _awards(net, shown),
        *product_sections(offers),
        None if result.changed else _payments(result, market, solves_again),
        None if result.changed else losers_section(offers),
        power_section(read_offers(net, Faults(), [], list(offers)), offers, cleared) if cleared else None,
        _loads(net, result) if cleared else None,
        simulated_events_section(dynamics, shown),
        _floors(shown),
        _binding_buses(shown),
        _binding_events(shown),
        _rocof_maps(net, result, cleared) if cleared else None,
        swing_section(net, result, market.terms.options),
    ]
    if solves_again:  # These clear the net's bids again, which must be those of the result.
        sections += [market_power_section(result, market), cost_curve_section(result, market)]
    sections.append(assumptions(shown, float(net["f_hz"])))

    good = result.met is not False and not result.changed and (dynamics.replay.met if dynamics.replay else reproduced)
    lead = str(result).split("\n") + dynamics.findings[:1]
    verdict = headline(_verdict(result, dynamics), result.run)
    return Page(page_title("Inertia market", net), verdict, good, lead, with_content(sections))


def _with_case_numbers(net: Net, result: Result) -> Result:
    numbers, names = case_numbers(net), bus_names(net)

    def labelled(frame: pd.DataFrame) -> pd.DataFrame:
        return with_bus_names(numbered(numbers, frame), names)

    return replace(
        result,
        offers=labelled(result.offers),
        buses=numbered(numbers, result.buses),
        events=labelled(result.events),
        units=numbered(numbers, result.units),
        products={name: labelled(offers) for name, offers in result.products.items()},
    )


def _loads(net: Net, result: Result) -> Section:
    return loads_section(net, result.requirement.grid_code, net["f_hz"], "in all events that the market cleared on")


def _verdict(result: Result, dynamics: Dynamics) -> str:
    if result.changed:
        return "The result is out of date"
    if result.met is None:
        return "Trade-off cleared"
    if result.met and dynamics.replay and dynamics.findings:
        return "The grid code is met" if dynamics.replay.met else "The grid code is met in an earlier model alone"
    if result.met and dynamics.earlier_model:
        return "The requirement was met in an earlier model"
    if result.met and dynamics.findings:  # They follow, and may say that the limit is missed over a window.
        return "The limit on the initial RoCoF is met"
    subject = "grid code" if result.simulated else "requirement"
    return f"The {subject} is {'met' if result.met else 'not met'}"


def _comparison(net: Net, result: Result) -> Section:
    words = result.requirement.words
    columns: list[Column] = [
        "allocation",
        *award_columns(),
        "cost",
        "payment",
        ("shortfall_mws", "Sum of shortfalls (MW·s)"),
        ("worst_case", words.label(words.worst)),
        ("true_worst_case", "True norm"),
        "nadir_hz",
    ]
    caption = "Money is in the offers' currency. Centralised is a planner who knows the true costs"
    if result._whole_plants:
        caption += f". {FRACTIONS.removesuffix('.')}"
    blocks: list[Block] = [table(result.summary.rename(LABELS), caption, columns)]
    if not result.simulated:
        blocks.append(picture(partial(plot_inertia, net), "Inertia before and after the market"))
    return Section("The allocations compared", blocks)


def _inertia_maps(net: Net, result: Result) -> Section | None:
    if result.simulated:
        return None
    lead = "Effective inertia is what a disturbance at a bus meets in its first instant. Dark buses are the weak ones."
    plot = picture(partial(plot_map, net), "Map of effective inertia and awards", map_height(len(result.buses)))
    prices = _price_map(net, result, f"{_PRICE_MEANING} Dark buses are where new offers are worth most.")
    return Section("Map", [Text([lead]), plot, *prices])


def _rocof_maps(net: Net, result: Result, replay: Check) -> Section:
    lead = "The worst RoCoF at each bus, once the awards are built."
    plot = picture(partial(plot_map, replay), "Map of the worst RoCoF by bus", map_height(len(result.buses)))
    return Section("Map", [Text([lead]), plot, *_price_map(net, result, _PRICE_MEANING)])


def _price_map(net: Net, result: Result, lead: str) -> list[Block]:
    if not (result.buses["price_per_mws"] > 0).any():
        return []
    draw = partial(plot_map, net, colour="price")
    return [Text([lead]), picture(draw, "Map of prices and awards", map_height(len(result.buses)))]


def _awards(net: Net, result: Result) -> Section | None:
    owners = largest_first(with_award(result.owners), "inertia_mws")
    if owners.empty:
        return None
    amounts = [*award_columns(), "cost", "payment"]
    caption = f"{len(owners):,} of {count(len(result.owners), 'owner')} won"
    blocks: list[Block] = [table(owners, caption, ["owner", *amounts, "profit"])]

    if len(result.offers):
        blocks.append(bids_table(result.offers))
    if result.offers["inertia_mws"].any():
        blocks += [
            picture(partial(plot_awards, net), "Awards by owner under each allocation"),
            picture(partial(plot_payments, net), "Average bid and payment of each winner"),
        ]
    return Section("Awards", blocks)


def _payments(result: Result, market: Reformulation, solves_again: bool) -> Section | None:
    rivals = market.replacements(solves_again=solves_again)
    return payment_section(result.owners, rivals, market.terms.payment, trade_off=result.met is None)


def _floors(result: Result) -> Section | None:
    if result.floors is None:
        return None
    columns: list[Column] = [
        ("name", "Floor"),
        ("required_mws", "Required (MW·s)"),
        ("inertia_before_mws", "Before (MW·s)"),
        ("inertia_after_mws", "After (MW·s)"),
        "shortfall_mws",
        "price_per_mws",
    ]
    return Section("Floors", [table(result.floors, "Stored energy", columns)])


def _binding_buses(result: Result) -> Section | None:
    if result.floors is not None or len(result.events):
        return None
    buses = result.buses
    binding = buses[buses["effective_mws"] <= buses["required_mws"] * (1 + BINDING_TOLERANCE)]
    if binding.empty:
        return None
    columns: list[Column] = [
        "bus",
        "name",
        ("effective_before_mws", "Before (MW·s)"),
        ("effective_mws", "After (MW·s)"),
        "shortfall_mws",
        "price_per_mws",
    ]
    return Section("Binding buses", [table(binding, "These buses set how much is bought", columns)])


def _binding_events(result: Result) -> Section | None:
    if result.events.empty or result.simulated:
        return None
    events = largest_first(result.events, "binding", "rocof_after_hz_per_s")
    binding = events.loc[events["binding"], "name"]
    lead = f"Binding, and so setting how much is bought: {listing(binding)}." if len(binding) else "No event binds."
    caption = f"{count(len(events), 'event')}, binding ones first"
    columns = [*EVENT_COLUMNS, *ROCOF_COLUMNS, "shortfall_mws", "binding", "note"]
    return Section("Binding events", [Text([lead]), table(events, caption, columns)])
