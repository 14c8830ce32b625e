"""Absurd numbers are refused by name, or mean what they should."""

import numpy as np
import pandas as pd
import pytest
from nets import market_row

import pp_inertia as ppi

LIMIT = ppi.Rocof(1.0, "system")
HUGE = [1e300, pytest.param(10**400, id="10**400")]


@pytest.mark.parametrize("value", [*HUGE, 1e-300])
def test_an_argument_out_of_range_is_named(windy, value):
    with pytest.raises(ppi.InputError, match="pi_tot is too"):
        ppi.PrimaryEffort(value, 1)
    windy.f_hz = value
    with pytest.raises(ppi.InputError, match="f_hz is too"):
        ppi.run_market(windy, LIMIT)


@pytest.mark.parametrize("value", HUGE)
@pytest.mark.parametrize(("table", "column"), [("inertia_offer", "price_per_mws"), ("gen", "h_s"), ("load", "p_mw")])
def test_a_cell_out_of_range_is_named(windy, table, column, value):
    windy[table][column] = pd.Series(value, windy[table].index, object)
    with pytest.raises(ppi.InputError, match=f"{table} rows .*{column} is beyond"):
        ppi.run_market(windy, LIMIT)


@pytest.mark.parametrize("value", HUGE)
def test_a_schedule_out_of_range_is_named(windy, value):
    with pytest.raises(ppi.InputError, match="p_mw row 0: 'G39' is beyond"):
        ppi.run_schedule(windy, LIMIT, p_mw=pd.DataFrame([[value]], columns=["G39"], dtype=object))
    with pytest.raises(ppi.InputError, match="period must be"):
        ppi.run_schedule(windy, LIMIT, p_mw=pd.DataFrame({"G39": [900]}), period=f"{value}h")


@pytest.mark.parametrize("years", [["2030", "9999"], ["1700", "2200"]])
def test_times_out_of_range_are_named(windy, years):
    with pytest.raises(ppi.InputError, match="Check the dates"):
        ppi.run_schedule(windy, LIMIT, p_mw=pd.DataFrame({"G39": 900}, np.array(years, dtype="datetime64[s]")))


def test_placeholders_and_loose_limits_pass(windy):
    ppi.run_market(windy, LIMIT)
    expected = market_row(windy)["cost"]
    windy.gen["max_p_mw"], windy.gen["min_q_mvar"] = 1e300, -np.inf
    ppi.create_offer(windy, 3, 1e300, 1e300, in_service=False)
    ppi.create_offer(windy, 3, 1e-300, 1)
    ppi.run_market(windy, LIMIT)
    assert market_row(windy)["cost"] == pytest.approx(expected)
    ppi.run_market(windy, ppi.Rocof(1e300))
    assert market_row(windy)["cost"] == 0
