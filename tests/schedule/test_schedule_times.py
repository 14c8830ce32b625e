"""Timestamps in their usual spellings, time zones, clock changes, gaps and duplicates."""

from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from nets import PAPER

import pp_inertia as ppi

PER_HOUR = 284.43002


@pytest.fixture
def run(net, tmp_path):
    def run(*times, header="time;G1", **options):
        (tmp_path / "on.csv").write_text(f"{header}\n" + "".join(f"{time};1\n" for time in times))
        return ppi.run_schedule(net, PAPER, in_service=tmp_path / "on.csv", **options).periods

    return run


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%B %d, %Y %I:%M%p",
        "%a, %d %b %Y %H:%M", "%Y%m%d %H%M", "%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M - 15.03.2030 00:00",
    ],
)  # fmt: skip
def test_the_usual_spellings(run, form):
    times = pd.date_range("2030-03-14 11:30", periods=4, freq="30min")
    periods = run(*times.strftime(form))
    assert periods.index.tolist() == times.tolist()
    assert periods["payment"].tolist() == pytest.approx([PER_HOUR / 2] * 4)


def test_separate_columns_for_date_and_time_and_the_hour_24(run):
    periods = run("14.03.2030;23:00", "14.03.2030;24:00", header="Date;Time;G1")
    assert periods.index.tolist() == [datetime(2030, 3, 14, 23), datetime(2030, 3, 15)]


def test_a_workbook_and_a_parquet_file(net, tmp_path):
    book = openpyxl.Workbook()
    times = [datetime(2030, 1, 2, 0, minute) for minute in (0, 5)]
    for row in [["Commitment"], [None, "G1", "gen 1"], *([time, True, "yes"] for time in times)]:
        book.active.append(row)
    book.save(tmp_path / "on.xlsx")
    pd.DataFrame({"time": times, "G1": 600.0}).to_parquet(tmp_path / "mw.parquet")
    periods = ppi.run_schedule(net, PAPER, in_service=tmp_path / "on.xlsx", p_mw=tmp_path / "mw.parquet").periods
    assert periods["payment"].to_dict() == pytest.approx(dict.fromkeys(times, PER_HOUR / 12))


def test_day_and_month_in_doubt(run):
    times = "01/02/2030 00:00", "01/02/2030 01:00"
    with pytest.raises(ppi.InputError, match="row 2.*order of day and month is ambiguous.*--day-first"):
        run(*times)
    assert [run(*times, dayfirst=first).index[0].month for first in (True, False)] == [2, 1]


AUTUMN = ["2030-10-27 01:00", "2030-10-27 02:00", "2030-10-27 02:00", "2030-10-27 03:00"]
SPRING = ["2030-03-31 00:00", "2030-03-31 01:00", "2030-03-31 03:00", "2030-03-31 04:00"]


@pytest.mark.parametrize(
    ("times", "offsets"),
    [(AUTUMN, ["+02:00", " CEST", "+0100", " +01:00"]), (SPRING, [" CET", "+01", "+02:00", " UTC+2"])],
)
def test_clock_changes(run, times, offsets):
    with pytest.raises(ppi.InputError, match="--timezone"):
        run(*times)
    by_zone = run(*times, timezone="Europe/Berlin")
    by_offset = run(*map(str.__add__, times, offsets))
    assert by_zone.index.tolist() == by_offset.index.tolist()
    assert by_zone["hours"].tolist() == [1] * 4


def test_a_day_on_which_the_clocks_change_is_shorter(run):
    periods = run("2030-03-30", "2030-03-31", "2030-04-01", "2030-04-02", timezone="Europe/Berlin")
    assert periods["hours"].tolist() == [24, 23, 24, 24]


def test_uneven_steps_are_a_gap_unless_they_are_meant(run):
    times = "2030-01-01 00:00", "2030-01-01 00:15", "2030-01-01 01:00"
    with pytest.raises(ppi.InputError, match="gap or an uneven step between 2030-01-01 00:15:00 and"):
        run(*times)
    assert (run(*times, period="variable")["payment"] / PER_HOUR).tolist() == pytest.approx([0.25, 0.75, 0.75])


def test_rows_out_of_order_are_sorted_and_numbered_periods_need_a_length(run):
    assert run("2030-01-01 01:00", "2030-01-01 00:00").index.hour.tolist() == [0, 1]
    with pytest.warns(ppi.InertiaWarning, match="one hour is assumed"):
        run(1, 2, 3)
    assert run(1, 2, 3, period="30min")["hours"].to_dict() == {1: 0.5, 2: 0.5, 3: 0.5}


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2030-01-01 00:00", "2030-01-01 00:00"], {}, "occurs twice"),
        (["2030-01-01 00:00", "2030-02-30 01:00"], {}, "row 3: '2030-02-30 01:00' is not a date"),
        (["00:00", "01:00"], {}, "not a date"),
        (["2030-01-01 00:00Z", "2030-01-01 01:00"], {}, "row 3: this time has no UTC offset"),
        (["2030-01-01 00:00 CST", "2030-01-01 01:00 CST"], {}, "not a date"),
        (["2030-03-31 01:00", "2030-03-31 02:00"], {"timezone": "Europe/Berlin"}, "skip 2030-03-31 02:00"),
        (["2030-01-01", "2030-01-02"], {"timezone": "Mars/Olympus"}, "no time zone"),
        (["2030-01-01", "2030-01-02"], {"period": "1h"}, "gap"),
        (["2030-01-01", "2030-01-02"], {"period": "soon"}, "period must be"),
        ([1, 2, 4], {}, "gap after period 2"),
    ],
)
def test_times_that_cannot_be_trusted(run, times, options, message):
    with pytest.raises(ppi.InputError, match=message):
        run(*times, **options)


def test_a_column_of_remarks_is_pointed_out(run):
    with pytest.warns(ppi.InertiaWarning, match="'Remarks' is not used"):
        assert len(run("2030-01-01;checked", "2030-01-02;", header="time;Remarks;G1")) == 2
