"""What the sections of a report conclude from their data."""

import numpy as np
import pandas as pd
import pytest
from nets import PAPER

import pp_inertia as ppi
from pp_inertia.report.contents import worst_case_limit
from pp_inertia.report.economic_sections import market_power_section
from pp_inertia.report.layout import coordinates, edges
from pp_inertia.report.reformulation import Reformulation
from pp_inertia.report.tables import table


def test_a_table_words_its_cells_and_leaves_out_blank_columns():
    frame = pd.DataFrame(
        {"payment": [1234.567, np.inf, 1.0], "nadir_hz": [49.12345, np.nan, 1.0], "note": None, "binding": True}
    )
    made = table(frame, "All", [("payment", "Paid"), "nadir_hz", "note", "missing", "binding"], max_rows=2)
    assert made.caption == "All (the first 2 of 3; the export has all)"
    assert made.headers == [("Paid", True), ("Nadir (Hz)", True), ("Binds", False)]
    assert made.rows == [["1,234.57", "49.123", "yes"], ["∞", "", "yes"]]


def test_market_power_names_the_owners_with_a_high_share_or_markup(net):
    ppi.run_market(net, PAPER)
    result = ppi.read_result(net)
    first, second, third = result.owners.index[:3]
    result.owners[["inertia_mws", "cost", "payment"]] = 0.0
    result.owners.loc[[first, second, third], ["inertia_mws", "cost", "payment"]] = [
        [41, 10, 19],
        [39, 10, 21],
        [20, 10, 10],
    ]
    flags = market_power_section(result, Reformulation(net, result)).blocks[0].lines
    assert f"Supplying over 40% of all inertia bought: {first}." in flags
    assert f"Paid over 2 times their accepted bids: {second}." in flags
    assert not [flag for flag in flags if "regulatory" in flag]  # 284.43 against 342.67


@pytest.mark.parametrize(
    ("requirement", "limit"),
    [(PAPER, 0.29), (ppi.Rocof(2.0), 2), (ppi.GridCode(1.5, 49.2), 1.5), (ppi.GridCode(nadir_hz=49.2), None)],
)
def test_the_limit_line_is_in_the_unit_of_the_worst_case(requirement, limit):
    assert worst_case_limit(requirement) == limit


def test_a_bus_without_coordinates_lies_at_the_mean_of_its_neighbours(windy):
    windy.bus.loc[3, "geo"] = None
    xy = pd.DataFrame(coordinates(windy, edges(windy)), windy.bus.index)
    assert xy.loc[3].tolist() == pytest.approx(xy.loc[[2, 4, 18]].mean().tolist(), abs=1e-4)
