"""Sheets as people and spreadsheets write them give the result of the clean file, or a message."""

import csv

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import PAPER, assert_same_tables, assumes, tables

import pp_inertia as ppi
from pp_inertia.cli.main import main
from pp_inertia.files.sheets import rows as sheet_rows

HEADER = "owner,bus,capacity_mws,price_per_mws\n"
CLEAN = HEADER + "Müller,4,1500,0.25\nacme,8,2000.5,3\n"
EXPECTED = [["Müller", 4, 1500.0, 0.25], ["acme", 8, 2000.5, 3.0]]


@pytest.fixture
def load(net, tmp_path):
    def load(content, name="offers.csv", **options):
        path = tmp_path / name
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        ppi.load_offers(net, path, **options)
        return net.inertia_offer[["owner", "bus", "capacity_mws", "price_per_mws"]].to_numpy().tolist()

    return load


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons with decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "commas in the headers": "owner;bus;capacity, MWs;price, EUR/MWs\nMüller;4;1500,0;0,25\nacme;8;2000,5;3,0\n",
    "a semicolon in a header": CLEAN.replace("capacity_mws", "capacity; MWs"),
    "headers of two lines": 'Bids, round 2\n"Owner\nname";"Bus\nno";"Capacity\n(MWs)";"Price\n(€/MWs)"\n'
    + CLEAN.removeprefix(HEADER).replace(",", ";"),
    "a delimiter line": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped digits": "owner;bus;capacity_mws;price_per_mws\nMüller;4;1.500;0,25 €\nacme;8;2.000,5;3\n",
    "quoted thousands": HEADER + 'Müller,4,"1,500",$0.25\nacme,8,"2,000.5",3\n',
    "spaces in numbers": HEADER + "Müller,4,1\u00a0500,2.5e-1\nacme,8.0,2 000.5,+3\n",
    "header case and spaces": CLEAN.replace(HEADER, " Owner , BUS ,Capacity MWs, Price per MWs\n"),
    "MW·s": CLEAN.replace(HEADER, "Bidder,Bus,Capacity (MW·s),Price (€/MW·s)\n"),
    "MVAs": CLEAN.replace(HEADER, "owner,bus,capacity [MVAs],price in EUR/MVAs\n"),
    "GWs": "owner,bus,Capacity (GWs),Price per GWs\nMüller,4,1.5,250\nacme,8,2.0005,3000\n",
    "a title and empty rows": "Tender 7; bids, as received\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "padding": HEADER + ' "Müller" , 4 , 1500 , 0.25 \nacme ,8,2000.5,3\n',
    "a trailing delimiter": CLEAN.replace("\n", ",\n"),
    "buses by name": CLEAN.replace(",4,", ",Bus 4,").replace(",8,", ",bus  8,"),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_offers_in_another_form(load, form):
    assert load(SAME[form]) == [pytest.approx(row) for row in EXPECTED]


@pytest.mark.parametrize(
    ("owner", "encoding"),
    [("Müller", "cp1252"), ("Třebíč", "cp1250"), ("Энерго", "cp1251"), ("Müller", "utf-16"), ("Yew", "utf-16-be")],
)
def test_a_code_page_must_be_named(load, owner, encoding):
    content = CLEAN.replace("Müller", owner).encode(encoding)
    with pytest.raises(ppi.InputError, match=r"not UTF-8 text \(line \d\).*--encoding.*cp1252.*cp1250.*utf-16"):
        load(content)
    assert load(content, encoding=encoding) == [[owner, *EXPECTED[0][1:]], EXPECTED[1]]


def test_the_code_page_of_the_sheets_is_not_that_of_a_json_grid(net, tmp_path):
    ppi.save_grid(net, tmp_path / "grid.json")
    (tmp_path / "offers.txt").write_text(CLEAN, encoding="utf-16")
    arguments = ["inspect", tmp_path / "grid.json", "--offers", tmp_path / "offers.txt", "--encoding", "utf-16"]
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize(("name", "content"), [("offers.xlsx", b"PK\x03\x04\0"), ("offers.xls", b"\xd0\xcf\x11\xe0")])
def test_a_truncated_or_old_workbook_is_refused(load, name, content):
    with pytest.raises(ppi.InputError, match="Save it as plain .xlsx"):
        load(content, name)


def test_a_formatted_cell_in_the_far_corner_adds_no_rows(load):
    book = workbook(HEADER.strip().split(","), *EXPECTED)
    book.active["XFD20000"].number_format = "0.00"
    assert load(book, "offers.xlsx") == EXPECTED


def test_a_workbook_with_a_title_a_cover_sheet_and_numbers_as_text(load):
    book = workbook(
        ["Tender 7"],
        [],
        [None, "Owner", "Bus", "Capacity (MW·s)", "Price"],
        [None, "Müller", 4, 1500, "0,25"],
        [],
        [None, "acme", "Bus 8", 2000.5, 3],
    )
    book.create_sheet("Read me", 0).append(["Fill in the next sheet"])
    assert load(book, "offers.xlsx") == EXPECTED


def test_a_merged_owner_cell_belongs_to_all_its_rows(load):
    book = workbook(HEADER.strip().split(","), ["acme", 4, 1, 1], [None, 8, 1, 1])
    book.active.merge_cells("A2:A3")
    assert [row[0] for row in load(book, "offers.xlsx")] == ["acme", "acme"]


def test_workbooks_that_cannot_be_trusted_are_refused(load):
    with pytest.raises(ppi.InputError, match="cell A2.*never calculated"):
        load(workbook(HEADER.strip().split(","), ["=B9", 4, 1, 1]), "offers.xlsx")
    book = workbook(HEADER.strip().split(","), ["acme", 4, 1, 1])
    book.copy_worksheet(book.active).title = "Last year"
    with pytest.raises(ppi.InputError, match="could each hold the offers"):
        load(book, "offers.xlsx")
    book.active.title = "Offers"
    assert len(load(book, "offers.xlsx")) == 1


REFUSED = [
    (HEADER + 'a,4,"1,500",0.25\n', r"offers.csv row 2: capacity_mws '1,500' is ambiguous.*--decimal"),
    ("bus;capacity_mws;price_per_mws\n4;1.500;0,25\n", "'1.500' is ambiguous"),
    ("bus;capacity_mws;price_per_mws\n4;1,500;2\n", "'1,500' is ambiguous"),
    (HEADER + "a,4,100,0,25\n", "row 2: there are more cells than headers"),
    (HEADER + "a,4,lots,1\nb,4,1,5%\n", r"(?s)row 2: capacity_mws 'lots' is not a number.*row 3.*percentage"),
    (HEADER + "a,4,,1\n", "row 2: capacity_mws is missing"),
    (HEADER + "a,4,-5,1\n", "row 2: capacity_mws is negative"),
    (HEADER + "a,,5,1\n", "row 2: bus is missing"),
    (HEADER + "a,77,5,1\n", "bus '77' is not in net.bus"),
    (HEADER + "a,twin,5,1\n", "'twin' is the name of several buses"),
    (HEADER + "a,2,5,1\n", "'2' is the index of one bus and the name of another.*bus_index or bus_name"),
    (HEADER + "#REF!,4,5,1\n", "a spreadsheet's error"),
    (HEADER + "Acme,4,5,1\nACME,8,5,1\n", "rows 2, 3.*differ only in case or spacing"),
    (HEADER + '"a,4,5,1\nb,4,5,1\n', "quotes do not pair up"),
    (CLEAN.replace("owner", "ownr"), "'ownr' is not known. Rename it to owner"),
    (CLEAN.replace("capacity_mws", "capacity_mw"), "Rename it to capacity_mws"),
    (CLEAN.replace("owner", "Capacity (GWs)"), "all mean capacity_mws"),
    ("bus,capacity_mws\n4,1\n", "no column price_per_mws"),
    ("bus,capacity_mws,price_per_mws,in_service\n4,1,1,perhaps\n", "neither true nor false"),
    (HEADER, "a header, but no rows"),
    ("4,1500,0.25\n", "none of the first 50 rows is a header"),
    ("", "is empty"),
    (CLEAN.encode() + b"caf\xe9,4,1,1\n", r"not UTF-8 text \(line 4\)"),
    (CLEAN.replace("acme", "ac\0me"), r"not UTF-8 text \(line 3\)"),
    (b"\x89PNG\x00\x00\x00\x00", "not UTF-8 text"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_what_is_wrong_or_ambiguous_gets_a_message_and_changes_nothing(net, load, content, message):
    net.bus.loc[[5, 6, 7], "name"] = "twin", "twin", "2"
    before = tables(net)
    with pytest.raises(ppi.InputError, match=message):
        load(content)
    assert_same_tables(tables(net), before)


def test_ambiguities_can_be_settled(net, load):
    assert [load(HEADER + 'a,4,"1,500",2\n', decimal=mark)[0][2] for mark in ".,"] == [1500, 1.5]
    net.bus.loc[7, "name"] = 2
    assert [load(f"{column},capacity,price\n2,1,1\n")[0][1] for column in ("bus_index", "Bus name")] == [2, 7]


def test_an_unknown_column_is_pointed_out(load):
    with pytest.warns(ppi.InertiaWarning, match="'Comment' is not used"):
        assert load("bus,capacity,price,Comment\n4,1,2,call back\n") == [[None, 4, 1, 2]]


def test_too_many_rows_are_refused(load, monkeypatch):
    monkeypatch.setattr(sheet_rows, "MOST_ROWS", 2)
    for content, name in ((CLEAN, "offers.csv"), (workbook(*[HEADER.split(",")] * 3), "offers.xlsx")):
        with pytest.raises(ppi.InputError, match="limit of 2 rows"):
            load(content, name)


def test_an_events_sheet(net, tmp_path):
    (tmp_path / "events.csv").write_text(
        "Name;Bus;P (GW);et;element;unit\nstep;Bus 8;0,5;;;\nby index;;;gen;1;\nby name;;0,1;;;G9\n"
    )
    ppi.load_events(net, tmp_path / "events.csv")
    events = ppi.inspect_net(net).events.sort_index()
    assert events[["name", "bus", "p_mw", "et"]].to_numpy().tolist() == [
        ["step", 8, 500, None],
        ["by index", 2, 1050, "gen"],
        ["by name", 9, 100, "gen"],
    ]


def test_a_droop_shown_as_a_percentage_is_read_as_shown(net, tmp_path):
    book = workbook(["Unit", "Droop (%)"], ["G1", 0.04], ["G2", "5 %"])
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "units.xlsx")
    ppi.load_units(net, tmp_path / "units.xlsx")
    assert net.gen["droop_percent"][[0, 1]].tolist() == [4, 5]


@assumes
def test_exports_keep_formulas_as_text_and_read_back(net, tmp_path):
    names = ["=1+1", "+cmd", "-2", "@SUM(A1)", "#N/A x", 'a "b", c']
    net.inertia_offer.loc[:5, "owner"] = names
    ppi.run_market(net, PAPER)
    result = ppi.read_result(net)
    assert [path.name for path in ppi.save_tables(result.tables(), tmp_path / "r.csv")][:2] == ["r.csv", "r_owners.csv"]
    with (tmp_path / "r.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["owner"] for row in csv.DictReader(file)][:6] == [*(f"'{name}" for name in names[:4]), *names[4:]]
    ppi.save_tables(result.tables(), tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["offers"]["C"]][1:7] == names
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type in "fe"]
    assert pd.read_excel(tmp_path / "r.xlsx", "summary")["payment"].tolist() == pytest.approx(
        result.summary["payment"].tolist()
    )
    for ending in ("csv", "xlsx"):
        ppi.load_offers(net, tmp_path / f"r.{ending}")
        assert net.inertia_offer["owner"].tolist()[:6] == names
