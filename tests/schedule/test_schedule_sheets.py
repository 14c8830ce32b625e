"""Tables over time in the shapes that operators and platforms give them."""

import re
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest
from nets import assumes, chain, machine

import pp_inertia as ppi

pytestmark = assumes
DAY = "2030-03-14"
STARTS = ["00:00", "00:30", "01:00"]
ENDS = ["00:30", "01:00", "01:30"]
MW = [300, 310, 320]


@pytest.fixture
def run(tmp_path):
    net = chain(2)
    machine(net, 0, 5000, name="G1", type="condenser")
    machine(net, 1, 2500, name="G2")

    def run(content, **options):
        """The periods, with G2's output as found from the RoCoF of its trip."""
        if isinstance(content, str):
            path = tmp_path / "mw.csv"
            path.write_text(content, encoding="utf-8")
        else:
            path = tmp_path / "mw.xlsx"
            content.save(path)
        periods = ppi.run_schedule(net, ppi.Rocof(9, "system"), p_mw=path, **options).periods
        return periods.assign(mw=periods["worst_case_before"] * 200)

    return run


def sheet(header, form):
    rows = enumerate(zip(STARTS, ENDS, MW, strict=True), start=1)
    return header + "\n" + "".join(form.format(d=DAY, s=s, e=e, p=p, n=n, k=1000 * p) + "\n" for n, (s, e, p) in rows)


SAME = {
    "a range": sheet("time,G2", "{d} {s}-{e},{p}"),
    "a range with a long dash": sheet("Zeitraum;G2", "14.03.2030 {s}–{e};{p}"),
    "a date and a range": sheet("Date,Time,G2", "{d},{s}-{e},{p}"),
    "from and to": sheet("From,To,G2", "{d} {s},{d} {e},{p}"),
    "to before from": sheet("End,Start,G2", "{d} {e},{d} {s},{p}"),
    "a date, from and to": sheet("Datum;von;bis;G2 [MW]", "14.03.2030;{s};{e};{p}"),
    "inclusive ends": sheet("From,To,G2", "{d} {s},{d} {e},{p}")
    .replace("00:30,3", "00:29,3")
    .replace("01:00,3", "00:59,3")
    .replace("01:30", "01:29"),
    "period ending": sheet("Interval ending,G2", "{d} {e},{p}"),
    "settlement periods": sheet("Settlement Date,Settlement Period,G2", "{d},{n},{p}"),
    "kW in the header": sheet("time,G2 (kW)", "{d} {s},{k}"),
    "kW below it": sheet("time,G2\n,kW", "{d} {s},{k}"),
    "totals": sheet("time,G2,Total", "{d} {s},{p},{p}") + "Total,930,930\nSource: our own plan\n",
    "long": sheet("time,unit,MW", "{d} {s},G2,{p}\n{d} {s},G1,0"),
    "long, with the unit first": sheet("BM Unit,Settlement Date,SP,Output (kW),Fuel", "G2,{d},{n},{k},gas"),
    "across": f"unit,{','.join(f'{DAY} {s}' for s in STARTS)},Total\nG1,0,0,0,0\nG2,300,310,320,930\n",
    "a date once": f"Date,Time,G2\n{DAY},00:00,300\n,00:30,310\n,01:00,320\n",
}
IN_UTC = {
    "a header": sheet("Time (UTC),G2", "{d} {s},{p}"),
    "a title": sheet("All times in UTC\ntime,G2", "{d} {s},{p}"),
    "an offset": sheet("Time (UTC+0),G2", "{d} {s},{p}"),
    "ENTSO-E, wide": sheet(
        '"Area","MTU (UTC)","G2 - Actual Aggregated [MW]","G2 - Actual Consumption [MW]"',
        '"BZN|X","14.03.2030 {s} - 14.03.2030 {e} (UTC)","{p}","n/e"',
    ),
    "ENTSO-E, long": sheet(
        "DateTime(UTC)\tResolutionCode\tGenerationUnitCode\tGenerationUnitName\tActualGenerationOutput[MW]\tActualConsumption[MW]\tGenerationUnitInstalledCapacity(MW)\tUpdateTime(UTC)",
        "{d} {s}:00.000\tPT30M\t11W-X\tG2\t{p}\t\t500\t2030-03-19 10:48:37",
    ),
}


@pytest.mark.parametrize("shape", SAME | IN_UTC)
def test_three_half_hours(run, shape):
    periods = run((SAME | IN_UTC)[shape])
    assert (
        periods.index.tolist()
        == pd.date_range(DAY, periods=3, freq="30min", tz="UTC" if shape in IN_UTC else None).tolist()
    )
    assert periods["hours"].tolist() == [0.5] * 3
    assert periods["mw"].tolist() == pytest.approx(MW)


def test_a_workbook_with_dates_and_times_of_day(run):
    book = openpyxl.Workbook()
    for row in (
        ["Date", "From", "To", "G2"],
        [datetime(2030, 3, 14), time(23), time(23, 45), 300],
        [datetime(2030, 3, 14), time(23, 45), time(0), 310],
    ):
        book.active.append(row)
    assert run(book)["hours"].tolist() == [0.75, 0.25]


def test_a_tail_that_stays_put_is_an_offset(run):
    periods = run(sheet("time,G2", "{d} {s}-05:00,{p}"))
    assert (periods.index[0], periods["hours"].tolist()) == (pd.Timestamp(f"{DAY} 05:00Z"), [0.5] * 3)
    assert run(f"time,G2\n{DAY} 00:00-00:30,1\n")["hours"].tolist() == [0.5]


def numbered(header, days, first=1):
    return (
        header + ",G2\n" + "".join(f"{day},{n},1\n" for day, count in days.items() for n in range(first, first + count))
    )


@pytest.mark.parametrize(
    ("header", "days", "options", "start", "hours"),
    [
        (
            "Settlement Date,Settlement Period",
            {"2030-03-30": 48, "2030-03-31": 46, "2030-04-01": 48},
            {},
            "2030-03-30 00:00Z",
            0.5,
        ),
        ("Settlement Date,Settlement Period", {"2030-10-27": 50, "2030-10-28": 3}, {}, "2030-10-26 23:00Z", 0.5),
        ("Date,Period", {"2030-10-27": 100}, {"timezone": "Europe/Berlin"}, "2030-10-26 22:00Z", 0.25),
        ("Date,Period", {DAY: 48, "2030-03-15": 48}, {}, DAY, 0.5),
        ("Date,Period", {DAY: 5}, {"period": "5min"}, DAY, 1 / 12),
        ("Date,Hour", {DAY: 24}, {}, DAY, 1),
        ("Date,Hour ending", {DAY: 3}, {}, DAY, 1),
    ],
)
def test_dates_with_period_numbers(run, header, days, options, start, hours):
    periods = run(numbered(header, days), **options)
    assert periods.index[0] == pd.Timestamp(start)
    assert periods["hours"].tolist() == pytest.approx([hours] * sum(days.values()))


@pytest.mark.parametrize(
    ("day", "hours", "mw"), [("31.03.2030", [1, 2, 3], [1, "", 1]), ("27.10.2030", [1, 2, 2, 3], [1] * 4)]
)
def test_entso_e_around_a_clock_change(run, day, hours, mw):
    rows = (f"{day} 0{h}:00 - {day} 0{h + 1}:00 (CET/CEST),{p}\n" for h, p in zip(hours, mw, strict=True))
    periods = run("MTU (CET/CEST),G2\n" + "".join(rows))
    assert (str(periods.index.tz), periods["hours"].tolist()) == ("Europe/Berlin", [1] * mw.count(1))


HOURS = "".join(f"{DAY} {hour}:00,1\n" for hour in range(1, 25))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (numbered("Date,Period", {DAY: 5}), {}, "not how long they are. Set period (--period)"),
        (numbered("Date,Period", {"2030-10-27": 50}), {}, "row 50: the day has no period 49"),
        ("time,G2\n" + HOURS, {}, '--column "time=end" or --column "time=start"'),
        ("Time (CET),G2\n2030-07-01 00:00,1\n", {}, "may or may not have a summer time"),
        ("Time (EST),G2\n2030-01-01 00:00,1\n", {}, "the times are in EST"),
        (f"time,G2\n{DAY} 00:00-01:00,1\n", {}, "may end in a UTC offset or in the period's end"),
        (f"time,G2\n{DAY} 00:00-00:30,1\n{DAY} 01:00-01:30,1\n", {}, "gap"),
        (SAME["from and to"], {"period": "1h"}, "has periods of 30 minutes"),
        (sheet("time,G2 (MVA)", "{d} {s},{p}"), {}, "has a unit that does not fit"),
        (sheet("time,unit,plan,metered", "{d} {s},G2,{p},1"), {}, '--column "plan=p_mw"'),
        (SAME["long"] + f"{DAY} 00:00,G2,5\n", {}, "occurs twice"),
        (f"{DAY} 00:00,5\ntime,G2\n{DAY} 01:00,6\n", {}, "stands above the header"),
    ],
)
def test_what_is_in_doubt_is_refused(run, content, options, message):
    with pytest.raises(ppi.InputError, match=re.escape(message)):
        run(content, **options)


def test_columns_settle_times_and_units(run):
    periods = run("time,Block B\n" + HOURS, columns={"time": "end", "Block B": "gen 1"})
    assert (periods.index[0], len(periods), periods["mw"].iloc[0]) == (pd.Timestamp(DAY), 24, pytest.approx(1))


def test_consumption_is_taken_off_the_output(run):
    periods = run(sheet("time,G2 generation,G2 consumption", "{d} {s},{p},40"))
    assert periods["mw"].tolist() == pytest.approx([260, 270, 280])


@pytest.mark.parametrize(("zone", "in_utc"), [("UTC+2", "2030-03-13 22:00Z"), ("UTC-5", "2030-03-14 05:00Z")])
def test_an_offset_in_the_header_keeps_its_sign(run, zone, in_utc):
    assert run(sheet(f"Time ({zone}),G2", "{d} {s},{p}")).index[0] == pd.Timestamp(in_utc)


def test_a_period_starts_its_given_length_before_its_end(run):
    periods = run(f"Interval ending,G2\n{DAY} 01:00,1\n", period="15min")
    assert periods.index.tolist() == [pd.Timestamp(f"{DAY} 00:45")]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Hour,G2\n2030-03-14,22-23,300\n2030-03-14,23-24,310\n2030-03-15,00-01,320\n",
        "Datum;Stunde;G2\n14.03.2030;22 - 23 Uhr;300\n;23 - 00 Uhr;310\n15.03.2030;0 - 1 Uhr;320\n",
        "Time,G2\n2030-03-14 22–23,300\n2030-03-14 23–24,310\n2030-03-15 00–01,320\n",
    ],
)
def test_hours_as_ranges(run, content):
    periods = run(content)
    assert periods.index.tolist() == pd.date_range(f"{DAY} 22:00", periods=3, freq="h").tolist()
    assert periods["mw"].tolist() == pytest.approx(MW)


@pytest.mark.parametrize(
    "content", ["Hour,G2\n00-01,300\n01-02,310\n02-03,320\n", "Unit,00-01,01-02,02-03\nG2,300,310,320\n"]
)
def test_ranges_of_hours_without_a_date_number_the_periods(run, content):
    assert run(content)["mw"].to_dict() == pytest.approx(dict(enumerate(MW)))
