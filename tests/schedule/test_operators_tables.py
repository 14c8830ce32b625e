"""Operators' tables: the days on which the clocks change, parts of hours, energies, and ends of periods."""

import re
from itertools import pairwise

import pandas as pd
import pytest
from nets import chain, machine

import pp_inertia as ppi
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.inputs import read_inputs

CHICAGO = "America/Chicago"
BERLIN = "Europe/Berlin"
SHORT = "2030-03-10"
LONG = "2030-11-03"
DAY = "2030-01-15"


@pytest.fixture
def read(tmp_path):
    net = chain(2)
    machine(net, 0, 5000, name="G1")
    machine(net, 1, 2500, name="G2")

    def read(header, rows, period=None, timezone=None, columns=None):
        """Return each period's length and the first unit's output."""
        path = tmp_path / "mw.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        inputs = read_inputs(net, {"p_mw": path}, Reading(None, None, columns), period, timezone, None)
        return pd.DataFrame({"hours": inputs.hours, "mw": inputs.series["p_mw"].values[:, 0]}, inputs.index)

    return read


def counted(labels):
    """Return rows whose outputs count them."""
    return [f"{label},{at}" for at, label in enumerate(labels)]


def assert_in_order(table, start, count, length, zone=None):
    assert table.index.tolist() == pd.date_range(start, periods=count, freq=length, tz=zone).tolist()
    assert table["mw"].tolist() == list(range(count))
    assert table["hours"].tolist() == pytest.approx([pd.Timedelta(length) / pd.Timedelta("1h")] * count)


BY_THE_CLOCK = [
    (SHORT, [1, 2, *range(4, 25)]),
    (SHORT, [1, *range(3, 25)]),
    (LONG, [1, 2, *range(2, 25)]),
    (LONG, [1, *range(1, 25)]),
]
BY_COUNT = [(SHORT, range(1, 24)), (LONG, range(1, 26)), (LONG, [1, 2, 25, *range(3, 25)])]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["{}", "{:02d}:00"])
@pytest.mark.parametrize(("day", "hours"), BY_THE_CLOCK + BY_COUNT)
def test_hours_ending_when_the_clocks_change(read, day, hours, form, order):
    rows = counted(f"{day},{form.format(hour)}" for hour in hours)
    assert_in_order(read("Date,Hour Ending,G1", rows[::order], timezone=CHICAGO), day, len(hours), "1h", CHICAGO)


@pytest.mark.parametrize(("day", "hours"), BY_THE_CLOCK)
def test_timestamps_of_ends_when_the_clocks_change(read, day, hours):
    rows = counted(pd.Timestamp(day) + pd.Timedelta(hours=hour) for hour in hours)
    assert_in_order(read("Interval end,G1", rows[::-1], timezone=CHICAGO), day, len(hours), "1h", CHICAGO)


def test_the_skipped_hour_may_be_listed_without_values(read):
    rows = counted(f"{SHORT},{hour}" for hour in BY_THE_CLOCK[0][1])
    rows.insert(2, f"{SHORT},3,")
    assert_in_order(read("Date,HE,G1", rows, timezone=CHICAGO), SHORT, 23, "1h", CHICAGO)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("day", "hours"), [(DAY, range(1, 25)), BY_THE_CLOCK[0], BY_THE_CLOCK[2], *BY_COUNT])
def test_an_hour_with_its_quarter(read, day, hours, order):
    rows = counted(f"{day},{hour},{quarter}" for hour in hours for quarter in range(1, 5))
    table = read("Delivery Date,Delivery Hour,Delivery Interval,G1", rows[::order], timezone=CHICAGO)
    assert_in_order(table, day, len(rows), "15min", CHICAGO)


@pytest.mark.parametrize(
    ("header", "label", "per_hour"),
    [
        ("Date,Interval,Hour", lambda hour, part: f"{part + 1},{hour + 1}", 12),
        ("Datum,Stunde,Viertelstunde", lambda hour, part: f"{hour},{part + 1}", 4),
        ("Date,Hour,Quarter", lambda hour, part: f"{hour},{part}", 4),
        ("Date,Hour,Minute", lambda hour, part: f"{hour},{30 * part}", 2),
        ("Date,Hour,Minute", lambda hour, part: f"{hour + 1},{15 * part + 15}", 4),
        ("Date,Hour ending,Interval", lambda hour, part: f"{hour + 1}:00,{part + 1}", 4),
        ("Date,Period,Quarter", lambda hour, part: f"{hour + 1},Q{part + 1}", 4),
        ("Date,Hour,Interval", lambda hour, part: f"{hour},{15 * part}", 4),
        ("Date,Time,Minute", lambda hour, part: f"{hour}:{15 * part:02d},{15 * part}", 4),
        ("Date,Hour,Period", lambda hour, part: f"{hour + 1},{4 * hour + part + 1}", 4),
    ],
)
def test_other_parts_of_an_hour(read, header, label, per_hour):
    rows = counted(f"{DAY},{label(hour, part)}" for hour in range(24) for part in range(per_hour))
    assert_in_order(read(f"{header},G1", rows), DAY, len(rows), f"{60 // per_hour}min")


@pytest.mark.parametrize("period", [None, "variable"])
@pytest.mark.parametrize("form", ["From,To", "Time", "Period ending", "offsets"])
@pytest.mark.parametrize(
    ("first", "size", "hours"),
    [
        ("2030-10-26 20:00", 4, [4, 5, 4, 4]),
        ("2030-10-26 16:00", 4, [4, 4, 5]),
        ("2030-03-30 20:00", 4, [4, 3, 4]),
        ("2030-03-29", 24, [24, 24, 23]),
    ],
)
def test_blocks_when_the_clocks_change(read, first, size, hours, form, period):
    edges = pd.date_range(first, periods=len(hours) + 1, freq=f"{size}h")
    if form == "offsets":
        edges = edges.tz_localize(BERLIN)
    spans = [f"{start},{end}" for start, end in pairwise(edges)]
    labels = {"Time": edges[:-1], "Period ending": edges[1:]}.get(form, spans)
    table = read(f"{form.replace('offsets', 'From,To')},G1", counted(labels), period, BERLIN)
    assert table["hours"].tolist() == hours
    assert table.index[0] == pd.Timestamp(first, tz=BERLIN)


@pytest.mark.parametrize(
    ("day", "period", "hours"), [("2030-10-27", "4h", [5, 4, 4, 4, 4, 4]), ("2030-03-31", "2h", [2, 1, *[2] * 10])]
)
def test_numbered_blocks_follow_the_clocks(read, day, period, hours):
    rows = counted(f"{day},{block + 1}" for block in range(len(hours)))
    assert read("Date,Period,G1", rows, period, BERLIN)["hours"].tolist() == hours


@pytest.mark.parametrize("length", ["1h", "15min"])
@pytest.mark.parametrize("shape", ["wide", "long", "ranges", "newest day first"])
def test_the_newest_row_first(read, shape, length):
    times = pd.date_range("2030-10-26 22:00", "2030-10-27 05:00", freq=length, tz=BERLIN)
    starts, ends = (each.strftime("%d.%m.%Y %H:%M") for each in (times, times + pd.Timedelta(length)))
    header, rows = "time,G1", counted(starts)[::-1]
    if shape == "long":
        header, rows = "time,MW,unit", [f"{row},{unit}" for row in rows for unit in ("G1", "G2")]
    elif shape == "ranges":
        rows = counted(starts + " - " + ends)[::-1]
    elif shape == "newest day first":
        rows = sorted(counted(starts), key=lambda row: row[:2], reverse=True)
    assert_in_order(read(header, rows, timezone=BERLIN), "2030-10-26 22:00", len(times), length, BERLIN)


@pytest.mark.parametrize(
    ("header", "form", "columns"),
    [
        ("time,G1 [MWh]", "{time},25", None),
        ("time,G1 (kWh)", "{time},25000", None),
        ("time,G1 (MWh/h)", "{time},100", None),
        ("time,G1\n,MWh", "{time},25", None),
        ("time,G1", "{time},25 MWh", None),
        ("MWh\ntime,G1", "{time},25", None),
        ("time,G1,Unit", "{time},25,MWh", None),
        ("time,G1,Unit,G2,Unit", "{time},25,MWh,7,MW", None),
        ("time,G1,G2 (MWh)", "{time},100,7", None),
        ("time,G1 generation (MWh),G1 consumption (MWh)", "{time},30,5", None),
        ("time,unit,Energy (MWh)", "{time},G1,25", None),
        ("time,name,value,unit", "{time},G1,0.025,GWh", None),
        ("time,Block A [MWh] metered", "{time},25", {"Block A [MWh] metered": "G1"}),
        ("time,Block A [kW]", "{time},100000", {"Block A [kW]": "gen 0"}),
        ("time,unit,Plan (MWh)", "{time},G1,25", {"Plan (MWh)": "p_mw"}),
    ],
)
def test_energy_becomes_mean_power(read, header, form, columns):
    rows = [form.format(time=f"{DAY} 00:{minute}") for minute in ("00", "15", "30")]
    assert read(header, rows, columns=columns)["mw"].tolist() == pytest.approx([100] * 3)


def test_energy_is_divided_by_the_true_length_of_its_block(read):
    rows = ["2030-10-26 20:00,400", "2030-10-27 00:00,500", "2030-10-27 04:00,400"]
    assert read("time,G1 (MWh)", rows, timezone=BERLIN)["mw"].tolist() == [100] * 3


ENDS = pd.date_range(f"{DAY} 00:30", periods=48, freq="30min")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("SETTLEMENTDATE", ENDS.strftime("%Y/%m/%d %H:%M:%S")),
        ("Time", ENDS.strftime("%m/%d/%Y %I:%M %p")),
        ("Time", ENDS - pd.Timedelta("1min")),
        ("Date,Time", ENDS.strftime(f"{DAY},%H:%M")),
    ],
)
def test_ends_that_look_like_starts_need_an_option(read, header, labels, order):
    rows = counted(labels)[::order]
    name = header.split(",")[-1]
    with pytest.raises(ppi.InputError, match=f'"{name}=end" or --column "{name}=start"'):
        read(f"{header},G1", rows)
    assert_in_order(read(f"{header},G1", rows, columns={name: "end"}), DAY, 48, "30min")


@pytest.mark.parametrize("header", ["Timestamp (period ending)", "Time (end of interval)", "NEM time at end"])
def test_a_header_may_say_that_times_are_ends(read, header):
    assert_in_order(read(f"{header},G1", counted(ENDS[:3])), DAY, 3, "30min")


@pytest.mark.parametrize(
    ("header", "rows", "zone", "message"),
    [
        ("time,G1", counted(ENDS.tz_localize("Etc/GMT-10")), None, '"time=end"'),
        ("time,G1", counted(ENDS + pd.Timedelta("4h")), None, '"time=end"'),
        ("SETTLEMENTDATE,G1", counted(ENDS[2:5]), None, '"SETTLEMENTDATE=end"'),
        ("Times are period ending\ntime,G1", counted(ENDS[2:5]), None, "row 1: this remark speaks of ends"),
        ("Date,Hour,G1", counted(f"{DAY},{hour}" for hour in (1, 2, 3)), None, '"Hour=end"'),
        ("Date,HE,G1", counted(f"{LONG},{hour}" for hour in range(1, 25)), CHICAGO, "gap"),
        ("Date,HE,G1", counted(f"{SHORT},{hour}:00" for hour in (1, 2, 4, 5)), None, "--timezone"),
        ("time,G1", counted(f"{LONG} 0{hour}:00" for hour in (2, 1, 3, 1, 0)), CHICAGO, "out of order"),
        ("Date,HE,Interval,G1", counted(f"{DAY},1,{part}" for part in (1, 2)), None, "no clear length"),
        ("period,G1 (MWh)", ["1,5", "2,5"], None, "gives energies, but not how long"),
        ("All values in MWh\ntime,G1", counted(ENDS[2:5]), None, "'MWh' may be the unit of 'G1'"),
        ("time,G1", [f"{DAY} 00:00,5 MW", f"{DAY} 00:15,5 MWh"], None, "row 3"),
        ("time,G1 (MWh),G1 consumption (MW)", [f"{DAY} 00:00,5,1"], None, "mix power and energy"),
        ("time,G1", ["13/01/2030,1", "01/14/2030,1"], None, "not a date"),
        ("time,G1", ["12.5 1 3,1"], None, "not a date"),
        ("time,G1", ["47556.25,1", "47556.5,1"], None, "format the column as dates"),
        ("time,G1", ["March 2030,1", "April 2030,1"], None, "not a date"),
        ("time,G1", [f"{DAY} 00:00 01:00,1"], None, "not a date"),
    ],
)
def test_what_is_in_doubt_is_refused(read, header, rows, zone, message):
    with pytest.raises(ppi.InputError, match=re.escape(message)):
        read(header, rows, timezone=zone)


@pytest.mark.parametrize(
    "form",
    ["%d.%m.%Y %H.%M", "%d %b %y %Hh%M", "%Y/%m/%d %I:%M %p", "%a %d.%m.%Y, %H:%M", "%Y-%m-%d %H", "%Y%m%d %H%M"],
)
def test_pandas_swaps_no_day_and_month(read, form):
    times = pd.date_range("2030-01-02", periods=30, freq="h")
    assert_in_order(read("time,G1", counted(times.strftime(f'"{form}"'))), times[0], 30, "1h")
