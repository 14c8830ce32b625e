"""What the report on a need says."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from pp_inertia.adapter.tables.numbering import bus_names, case_numbers
from pp_inertia.dynamics.blocks import Device
from pp_inertia.planning.need import Need
from pp_inertia.report.assumptions import run_assumptions
from pp_inertia.report.blocks import Block, Page, Section, Text, page_title, with_content
from pp_inertia.report.limits import TITLE as LIMITS_TITLE, limits_table
from pp_inertia.report.map import plot_map
from pp_inertia.report.pictures import map_height, picture
from pp_inertia.report.style import COLOURS, finish, plain_numbers
from pp_inertia.report.tables import Column, largest_first, table
from pp_inertia.report.term_sections import events_section, periods_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EFFECTIVENESS = (
    "A bus's effectiveness is what one more MW·s there is worth, as a part of its worth at the best bus. It holds for "
    "small amounts beside this plan. The last column is the least inertia with which the bus would suffice alone, "
    "beside the same response."
)


def need_page(need: Need) -> Page:
    net = need._net
    several = len(need.periods) > 1
    limits, events = (each if several else each.drop(columns="time") for each in (need.limits, need.events))
    built_as = f"Inertia is built as converters, each a {need.code.device or Device()}."
    sections = [
        _buses(need),
        _frontier(need),
        Section(LIMITS_TITLE, [limits_table(need.code, net["f_hz"], limits)]),
        events_section(events, need._run["events"], case_numbers(net), bus_names(net)) if len(events) else None,
        periods_section(need.periods, need.code) if several else None,
        run_assumptions(need.notes, need._run, [built_as]),
    ]
    verdict = (
        "This purchase meets the grid code" if need.met else "No purchase was found that meets the whole grid code"
    )
    if need.met and not (need.inertia_mws or need.response_mw):
        verdict = "The grid code is met with nothing bought"
    return Page(page_title("Need for inertia", net), verdict, need.met, str(need).splitlines(), with_content(sections))


def _buses(need: Need) -> Section | None:
    if not (need.inertia_mws or need.response_mw):
        return None
    buses = largest_first(need.tables()["buses"], "inertia_mws", "response_mw", "effectiveness")
    columns: list[Column] = [
        "bus",
        "name",
        "inertia_mws",
        "response_mw",
        "effectiveness",
        ("alone_mws", "Alone (MW·s)"),
    ]
    blocks: list[Block] = [
        Text([EFFECTIVENESS]),
        picture(partial(plot_map, need), "Map of each bus's effectiveness", map_height(len(need._net["bus"]))),
        table(buses, "The buses of the plan, and then the most effective", columns),
    ]
    return Section("Where", blocks)


def _frontier(need: Need) -> Section | None:
    if len(need.frontier) < 2:
        return None
    plot = picture(partial(_plot_frontier, need), "The inertia and response of each plan that meets the code")
    plans = table(need.frontier, "Each of these plans meets the code", ["inertia_mws", "response_mw"])
    return Section("Inertia against response", [plot, plans])


def _plot_frontier(need: Need, ax: Axes) -> None:
    plans = need.frontier
    ax.plot(plans["inertia_mws"], plans["response_mw"], "o:", color=COLOURS["market"], clip_on=False, label="A plan")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_formatter(plain_numbers())
    finish(ax, "From the least inertia to the least response", "Inertia (MW·s)", "Fast response (MW)")
