"""The sections that a report has only for a grid code's market."""

from functools import partial

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.verification import verify
from pp_inertia.errors import count
from pp_inertia.report.blocks import Block, Section, Text, picture, table
from pp_inertia.report.map import plot_map
from pp_inertia.report.series_plots import plot_check
from pp_inertia.results.read import Result


def frequency_sections(net: Net, result: Result) -> list[Section]:
    """The worst event before and after; all events; and the maps."""
    check, events = verify(net), result.events.sort_values("room", kind="stable")
    plot = picture(
        partial(plot_check, check, unaided=True), "Frequency after the worst event, without and with the awards"
    )
    columns = (
        "name: Event, bus, p_mw: Size (MW), rocof_before_hz_per_s: RoCoF before (Hz/s)",
        "rocof_after_hz_per_s: RoCoF after (Hz/s), nadir_before_hz: Nadir before (Hz), nadir_after_hz: Nadir "
        "after (Hz)",
        "room: Room (%), binding, note",
    )
    listed = table(events.assign(room=100 * events["room"]), f"{count(len(events), 'event')}, tightest first", *columns)
    height = 5.2 if len(result.buses) < 200 else 7.5
    maps: list[Block] = [
        Text(["The worst RoCoF at each bus, with the awards."]),
        picture(partial(plot_map, check), "Map of the worst RoCoF by bus", height),
    ]
    if result.buses["price_per_mws"].max() > 0:
        maps.append(Text(["The price at a bus is what one more MW·s there would save."]))
        maps.append(picture(partial(plot_map, net, colour="price"), "Map of prices and awards", height))
    notes = [note for note in check.notes if note not in result.notes] + check._basis
    return [Section("The worst event", [plot]), Section("Events", [listed, Text(notes, "list")]), Section("Map", maps)]


def response_section(result: Result) -> Section:
    response = result.response.sort_values("p_mw", ascending=False, kind="stable")
    columns = (
        "name: Offer, owner, bus, delay_s: Delay (s), ramp_s: Ramp (s), capacity_mw: Offered (MW)",
        "bid_per_mw: Bid per MW, price_per_mw: Worth per MW, p_mw: Award (MW), cost, payment",
    )
    caption = f"{(response['p_mw'] > 0).sum():,} of {count(len(response), 'offer')} won"
    return Section("Fast response", [table(response, caption, *columns)] if len(response) else [])
