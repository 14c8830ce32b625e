"""Offers, events and units as desks write them give the clean table, or a refusal that names the choice."""

import csv
import io
import json
import re
import shlex
import warnings

import openpyxl
import pandapower as pp
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, given, settings, strategies as st
from nets import assumes, chain, machine
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CLEAN = [["Yew", 0, 1500.0, 0.25], ["Yew", 2, 2500.0, 0.75], ["Box", 1, 500.0, 4.5]]
HEAD = "owner,bus,capacity,price\n"
BODY = "Yew,0,1500,0.25\nYew,2,2500,0.75\nBox,1,500,4.5\n"


def beside(header, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip((HEAD + BODY).split(), (header, *cells), strict=True))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sheets")


def written(folder, content):
    if isinstance(content, str):
        path = folder / "sheet.csv"
        path.write_text(content, encoding="utf-8")
    else:
        path = folder / "sheet.xlsx"
        content.save(path)
    return path


def offers(folder, content, **options):
    net = chain(3)
    ppi.load_offers(net, written(folder, content), **options)
    live = net.inertia_offer[net.inertia_offer["in_service"]]
    return [pytest.approx(row) for row in live[["owner", "bus", "capacity_mws", "price_per_mws"]].to_numpy().tolist()]


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


SAME = {
    "tender words": "Tenderer,Connection point,Offered inertia (MW·s),Availability fee (£/MVA.s/h)\n" + BODY,
    "German": "Bieter;Netzanschlusspunkt;Momentanreserve in MWs;Leistungspreis in € pro MWs\n"
    + BODY.replace(",", ";").replace(".", ","),
    "a bid number": beside("Bid #", 1, 2, 3),
    "a bid number and a name": beside("Bid ID,Offer name", "1,a", "2,b", "3,c"),
    "a rating beside the capacity": beside("Capacity (MW)", 30, 50, 10),
    "a technology": beside("Technology", "battery", "battery", "flywheel"),
    "a status": beside("Status", "valid", "Accepted", "valid") + "Ash,1,900,0.1,withdrawn\n",
    "flags with decimals": beside("Active", "1.00", "1E+00", "1.0") + "Ash,1,900,0.1,0.00\n",
    "dashes for units": HEAD + ",-,-,-\n" + BODY,
    "withdrawn": beside("Withdrawn", "", "", "") + "Ash,1,900,0.1,yes\n",
    "ticks and crosses": beside("Active", "✓", "✓", "✓") + "Ash,1,900,0.1,x\n",
    "a column of units": "owner,bus,capacity,Unit,price\nYew,0,1.5,GWs,0.25\nYew,2,2500,MWs,0.75\nBox,1,0.5,GWs,4.5\n",
    "a column of currencies": beside("Currency", "EUR", "€", "EUR"),
    "thousands of euros": "owner,bus,capacity,price (k€/GWs)\n" + BODY,
    "cents": "owner,bus,capacity,price [ct/MWs]\nYew,0,1500,25\nYew,2,2500,75\nBox,1,500,450\n",
    "prices with their unit": HEAD + "Yew,0,1500,250 €/GWs\nYew,2,2500,EUR 0.75/MWs\nBox,1,500,4.5 €/MWs\n",
    "subtotals": HEAD + BODY.replace("Box", "Subtotal Yew,,4000,\nBox") + "Grand total,,4500,1.83\n",
    "a total in the bus column": HEAD + BODY + ",Summe,4500,5.5\n",
    "a total with a count": HEAD + BODY + "Total,3,4500,\n",
    "a total with a count in words": HEAD + BODY + "Total,3 offers,4500,1.83\n",
    "a total with a count and two sums": HEAD + BODY + "Total,3,4500,5.5\n",
    "subtotals with counts": HEAD + BODY.replace("Box", "Subtotal,2,4000,\nBox") + "Subtotal,n=1,500,\n",
    "a header above each lot": "Lot 1\n" + HEAD + BODY.replace("Box", f"\nLot 2\n{HEAD.upper()}Box"),
    "a total with no label": HEAD + BODY + ",,4500,\n",
    "a footnote with commas": HEAD + BODY + "Note: net of VAT, firm, for 90 days\n",
    "pages": "Round two\n" + HEAD + BODY.replace("Box", "Page 1 of 2\nRound two\n" + HEAD + "Box"),
    "facts above": "Round:,2\nDeadline:,2030-03-14\n" + HEAD + BODY,
}


@pytest.mark.parametrize("habit", SAME)
def test_the_same_as_the_clean_sheet(folder, habit):
    assert offers(folder, SAME[habit]) == CLEAN


REFUSED = [
    (beside("Quantity", 2, 1, 1), '--column "Quantity=ignore"'),
    (beside("Number of units", 2, 1, 1), "may multiply its rows"),
    (beside("Size of each (MWs)", 2, 1, 1).replace("capacity", "Quantity"), '"Size of each (MWs)=capacity_mws"'),
    (HEAD.replace("owner", "Consortium") + BODY, '--column "Consortium=owner"'),
    (HEAD + BODY.replace("Yew,2", ",2"), "row 3: owner is blank"),
    (HEAD + BODY.replace("Yew", "tbd"), "rows 2, 3: owner 'tbd' may be one owner or several"),
    ("Bidder: Yew\nbus,capacity,price\n0,1,1\n1,1,1\n", "row 1: this may name the owner"),
    (beside("Active", "yes", "", "yes"), "row 3: Active is neither true nor false"),
    (beside("Comment", "", "withdrawn on Monday", ""), "says 'withdrawn on Monday' in row 3"),
    (HEAD + BODY + "* Box has withdrawn\n", "row 5: this remark may take a row back"),
    (HEAD + BODY + "Total,3,4500,0.1\n", "row 5: 'Total' has the sum of the rows above"),
    (HEAD + BODY + "Total,1,4500,0.1\n", "row 5: 'Total' has the sum of the rows above"),
    ("bus,capacity,price\n0,9,1\n" + HEAD + BODY, "row 2: this looks like data, but stands above the header"),
    ("Ash,0,900,0.1\n" + HEAD + BODY, "row 1: this looks like data"),
    (HEAD + BODY + "owner,bus,price,capacity\nAsh,0,1,900\n", "row 5: a second header"),
    ("All amounts in GWs\n" + HEAD + BODY, '--column "capacity=capacity GWs"'),
    ("All inertia in MWh\n" + HEAD + BODY, "'MWh' may be the unit of 'capacity'"),
    ("All prices in €/MWs/year\n" + HEAD + BODY, "'€/MWs/year' may be the unit of 'price'"),
    (HEAD + BODY + "Prices are in thousand euros\n", "this may scale 'price'"),
    (HEAD + BODY.replace("1500", "1.5 GWs"), "rows 3, 4: capacity '2500', '500' has no unit"),
    (HEAD + BODY.replace("1500", "1500 MW"), "'1500 MW' is not a number in a unit of this column"),
    (HEAD.replace("capacity", "capacity (MWs)") + ",,GWs,\n" + BODY, "has the unit 'GWs' too"),
    (HEAD + ",,MW,€/MWs\n" + BODY, "no column capacity_mws"),
    (HEAD.replace("price", "price (€/MWs)") + BODY.replace("4.5", "£4.5"), "GBP in row 4"),
    (beside("Currency", "EUR", "USD", "EUR"), "mixes currencies"),
    (HEAD.replace("capacity", "Spin (GWs)") + BODY, '--column "Spin (GWs)=capacity_mws"'),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_what_can_be_read_in_two_ways_is_refused(folder, content, message):
    with pytest.raises(ppi.InputError, match=re.escape(message)):
        offers(folder, content)


@pytest.mark.parametrize(
    "header", ["capacity (MW)", "Capacity MWh", "Total price (€)", "price (€/MW)", "price per MWh"]
)
def test_no_hint_would_corrupt_the_data(folder, header):
    with pytest.raises(ppi.InputError, match="has no column") as error:
        offers(folder, HEAD.replace("price" if "price" in header else "capacity", header) + BODY)
    assert "--column" not in str(error.value)
    assert "Rename" not in str(error.value)


def test_columns_say_what_headers_mean_and_keep_their_units(folder):
    sheet = "Who,Where,Spin (GWs),Ask,Lot\nYew,0,1.5,250,a\nYew,2,2.5,750,a\nBox,1,0.5,4500,b\n"
    columns = {
        "who": "owner",
        "Where": "bus_index",
        "Spin (GWs)": "capacity_mws",
        "Ask": "price (€/GWs)",
        "Lot": "ignore",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert offers(folder, sheet, columns=columns) == CLEAN
    with pytest.raises(ppi.InputError, match="names none of our columns"):
        offers(folder, sheet, columns=columns | {"Lot": "colour"})


def test_a_bidder_called_total_and_ditto_marks(folder):
    sheet = HEAD + 'Total,0,5,1\n"""",1,7,1\nditto,〃,9,2\n'
    assert offers(folder, sheet) == [["Total", 0, 5, 1], ["Total", 1, 7, 1], ["Total", 1, 9, 2]]


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "row 3: the row is hidden"),
        (lambda sheet: setattr(sheet["D3"], "font", openpyxl.styles.Font(strike=True)), "row 3: the row is struck"),
        (lambda sheet: sheet.cell(4, 1, CellRichText(TextBlock(InlineFont(strike=True), "Ash"), "Box")), "row 4"),
        (lambda sheet: sheet.merge_cells("C2:C3"), "row 3: capacity '1500' is merged"),
        (
            lambda sheet: [setattr(sheet[c], "number_format", f) for c, f in (("D2", "[$€-407]0.0"), ("D4", '"£"0'))],
            "GBP",
        ),
    ],
)
def test_what_a_workbook_shows_counts(folder, mark, message):
    book = workbook(HEAD.strip().split(","), *CLEAN)
    mark(book.active)
    with pytest.raises(ppi.InputError, match=message):
        offers(folder, book)


def test_units_in_number_formats_and_under_merged_headers(folder):
    rows = [[owner, bus, mws / 1000, 1000 * price] for owner, bus, mws, price in CLEAN]
    book = workbook(HEAD.strip().split(","), [None, None, None, "€/GWs"], *rows)
    book.active.merge_cells("A1:A2")
    for row in (3, 4, 5):
        book.active.cell(row, 3).number_format = '#,##0.0_) "GWs"'
    assert offers(folder, book) == CLEAN


HEADERS = (
    ["owner", "Tenderer", "Anbieter", "Syndicate"],
    ["bus", "Node", "Connection point"],
    ["capacity", "Offered inertia", "Menge"],
    ["price", "Availability fee", "Preis"],
)
HABITS = ["title", "total", "footnote", "again", "ditto", "blank owner", "ticks", "number", "comma", "xlsx", "block"]


def habitual_lines(clean, header, unit, place, habits, order):
    """The clean rows as a desk with these habits writes them, with the unit in this place."""
    name, size = unit

    def number(value, label):
        text = f"{value:.4f}".replace(".", "," if "comma" in habits else ".")
        if place == "cells":
            return f"{text} {label}"
        return value if "xlsx" in habits else text

    extra = {}
    if "ticks" in habits:
        extra["Active"] = "x"
    if "number" in habits:
        extra["Bid #"] = 7

    def line(cells, extra_cells=None):
        return [*(cells[at] for at in order), *(extra_cells or [None] * len(extra))]

    header = list(header)
    if place == "header":
        header[2] += f" ({name})"
    head = [line(header, extra.keys())]
    units = line([None, None, name, "€/MWs"])
    if place == "above":
        head.insert(0, units)
    elif place == "below":
        head.append(units)

    body = [[owner, bus, number(mws / size, name), number(price, "€")] for owner, bus, mws, price in clean]
    for at in range(1, len(body)):
        if clean[at][0] == clean[at - 1][0] and habits & {"ditto", "blank owner"}:
            body[at][0] = '"' if "ditto" in habits else None
    lines = [line(row, extra.values()) for row in body]
    if "ticks" in habits:
        lines.append(line(["Ash", 0, number(1, name), number(0.01, "€")]))
    if "again" in habits:
        lines[1:1] = head
    rows_above_header = 1 if "block" in habits else 0
    lines[rows_above_header:rows_above_header] = head
    if "total" in habits:
        total = sum(row[2] for row in clean) / size
        lines.append(line(["Total", None, number(total, name), None]))
    if place == "title":
        lines.insert(0, [f"Amounts in {name}"])
    if "title" in habits:
        lines.insert(0, ["Inertia tender"])
    if "footnote" in habits:
        lines += [[], ["* excluding VAT"]]
    return lines


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(
        st.tuples(st.sampled_from(["Yew", "Box"]), st.integers(0, 2), st.integers(1, 9999), st.integers(1, 400)),
        min_size=2,
        max_size=6,
    ),
    header=st.tuples(*map(st.sampled_from, HEADERS)),
    unit=st.sampled_from([("MWs", 1), ("GW·s", 1000)]),
    place=st.sampled_from(["header", "above", "below", "cells", "title"]),
    habits=st.sets(st.sampled_from(HABITS)),
    order=st.permutations(range(4)),
)
def test_any_mix_of_habits_gives_the_clean_table_or_a_refusal(folder, rows, header, unit, place, habits, order):
    clean = [[owner, bus, float(mws), cents / 100] for owner, bus, mws, cents in rows]
    clean.sort(key=lambda row: row[0])
    _, size = unit
    lines = habitual_lines(clean, header, unit, place, habits, order)
    text = io.StringIO()
    csv.writer(text, delimiter=";" if "comma" in habits else ",").writerows(lines)
    doubtful = habits & {"blank owner", "block"} or header[0] == "Syndicate" or (place == "title" and size > 1)
    try:
        found = offers(folder, workbook(*lines) if "xlsx" in habits else text.getvalue())
    except ppi.InputError:
        if not doubtful:
            raise
    else:
        lone = header[0] == "Syndicate"  # read only where each row has another owner, so that it changes nothing
        assert found == [[None if lone else owner, *rest] for owner, *rest in clean]
        assert not lone or len({row[0] for row in clean}) == len(clean)


def plant():
    net = chain(3)
    net.bus["id"] = [101, 102, 103]
    for bus, size in ((0, 20), (0, 20), (0, 80), (2, 50)):
        machine(net, bus, 1, 10, max_p_mw=size)
    pp.create_sgen(net, 1, 0, max_p_mw=0)
    return net


PUBLISHED = """GEN UID,Bus ID,Gen ID,Unit Type,PMax MW,Damping Ratio,Inertia MJ/MW,Base MVA,Unit X p.u.
101_STEAM_3,101,3,STEAM,80,0,3,90,0.3
101_CT_1,101,1,CT,20,0,2.5,24,0.32
101_CT_2,101,2,CT,20,0,2.5,24,0.32
103_HYDRO_1,103,1,HYDRO,50,0,3.5,60,0.28
102_SYNC_COND_1,102,1,SYNC_COND,0,0,0,0,0
"""


def test_a_published_unit_table_finds_units_without_names(folder):
    net = plant()
    for _ in range(2):  # the second time by name
        ppi.load_units(net, written(folder, PUBLISHED))
        units = ppi.unit_data(net).set_index("name")
        assert (units["h_s"] * units["sn_mva"]).dropna().to_dict() == {
            "101_CT_1": 60,
            "101_CT_2": 60,
            "101_STEAM_3": 270,
            "103_HYDRO_1": 210,
        }
        assert units.at["103_HYDRO_1", "xds_pu"] == 0.28
    with pytest.raises(ppi.InputError, match="no unit is named '101_CT_1'"):
        ppi.load_units(plant(), written(folder, PUBLISHED.replace("2.5", "9", 1)))


def test_ratings_in_kva(net, folder):
    for sheet in (
        "Generator,Rating\n,kVA\nG1,750000\n",
        "Einheit;Nennleistung [kVA]\nG1;750000\n",
        "name,Sn\nG1,750000 kVA\n",
    ):
        net.gen["sn_mva"] = 1.0
        ppi.load_units(net, written(folder, sheet))
        assert net.gen.at[0, "sn_mva"] == 750
    with pytest.raises(ppi.InputError, match=re.escape('--column "Rating=rating (kVA)"')):
        ppi.load_units(net, written(folder, "name,Rating\nG1,750000\n"))
    ppi.load_units(net, folder / "sheet.csv", columns={"Rating": "rating (kVA)"})


def test_events_in_everyday_words(net, folder):
    sheet = "Contingency,Node,Infeed loss,Tripped unit\n,,GW,\nlink,8,0.5,\nplant,,,G9\nTotal,,0.5,\n"
    ppi.load_events(net, written(folder, sheet))
    assert net.inertia_event[["bus", "p_mw"]].fillna(0).to_numpy().tolist() == [[8, 500], [9, 0]]
    ppi.load_events(net, written(folder, "Unit\nG9\nG1\n"))
    assert net.inertia_event["bus"].tolist() == [9, 1]


def test_inspect_shows_what_was_understood_and_writes_a_form(net, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ppi.save_grid(net, "grid.json")
    written(tmp_path, "Round 2\nPool,Node,Inertia (GWs),Price\nYew,4,2,1\nYew,8,1,1\nTotal,,3,\n")

    def run(command):
        return CliRunner().invoke(main, shlex.split(f"inspect grid.json {command}"), catch_exceptions=False)

    hint = re.search(r'--column "[^"]*"', run("--offers sheet.csv").stderr)[0]
    shown = " ".join(run(f"--offers sheet.csv {hint}").stdout.split())
    assert "Pool owner Node bus Inertia (GWs) capacity_mws MW·s 1000" in shown
    assert "1 title Round 2 5 total Total 3" in shown
    assert json.loads(run(f"--offers sheet.csv {hint} --json").stdout)["sheets"]["offers"]["left_out"][1]["row"] == 5

    run("--write-offers form.xlsx")
    book = openpyxl.load_workbook("form.xlsx")
    assert [cell.value for cell in book["buses"][5]][:2] == [4, "Bus 4"]
    book["offers"].append(["first", "Yew", 4, 100, 2])
    book.save("form.xlsx")
    ppi.load_offers(net, "form.xlsx")
    assert net.inertia_offer.iloc[0, :5].tolist() == ["first", "Yew", 4, 100, 2]


def test_a_plan_that_is_spelt_in_two_ways_is_refused(folder):
    sheet = "candidate,bus,inertia_mws\nplan a,0,100\nplan\u00a0a,1,200\n"
    with pytest.raises(ppi.InputError, match="rows 2, 3: the candidates differ only in case or spacing"):
        ppi.read_candidates(chain(3), written(folder, sheet))


def test_a_slope_per_gws_squared_is_a_millionth(folder):
    net = chain(3)
    ppi.load_offers(net, written(folder, beside("Slope per GWs2", 2, 0, 5)))
    assert net.inertia_offer["price_slope_per_mws2"].tolist() == pytest.approx([2e-6, 0, 5e-6])


@pytest.mark.parametrize(("header", "price"), [("Charge (€/MWs/year)", 0.25), ("Charge (k€/MWs/month)", 250)])
def test_a_renamed_price_that_is_not_hourly_gets_its_note(folder, header, price):
    net = chain(3)
    with pytest.warns(ppi.InertiaWarning, match="is not per hour"):
        ppi.load_offers(net, written(folder, HEAD.replace("price", header) + BODY), columns={header: "price_per_mws"})
    assert net.inertia_offer.price_per_mws[0] == price


def test_a_yearly_price_of_response_is_read_with_its_note(folder):
    net = chain(3)
    with pytest.warns(ppi.InertiaWarning, match="is not per hour"):
        ppi.load_response_offers(net, written(folder, "bus,capacity_mw,Price (€/MW/year),delay_s,ramp_s\n1,5,7,0,1\n"))
    assert net.response_offer.price_per_mw.tolist() == [7]
