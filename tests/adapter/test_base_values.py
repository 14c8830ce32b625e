"""A net whose rated frequency or base power is no positive number."""

import numpy as np
import pytest

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

CALLS = {
    "unit_data": ppi.unit_data,
    "load_units": lambda net: ppi.load_units(net, GRIDS / "windy_case39_units.csv"),
    "create_response_offer": lambda net: ppi.create_response_offer(net, 9, 100, 12, delay_s=0.3, ramp_s=1),
    "load_response_offers": lambda net: ppi.load_response_offers(net, GRIDS / "windy_case39_response.csv"),
    "run_market": lambda net: ppi.run_market(net, ppi.Rocof(1.0)),
    "run_tender": lambda net: ppi.run_tender(net, ppi.GridCode(1.0), p_mw=GRIDS / "windy_case39_dispatch.csv"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_whatever_uses_the_rated_frequency_refuses_a_bad_one(windy, call):
    for f_hz in (None, "60", np.nan, 0):
        windy["f_hz"] = f_hz
        with pytest.raises(ppi.InputError, match=r"net\.f_hz is .* Set it to a positive number"):
            call(windy)


def test_a_market_refuses_a_bad_base_power(windy):
    windy["sn_mva"] = "100"
    with pytest.raises(ppi.InputError, match=r"net\.sn_mva is '100'"):
        ppi.run_market(windy, ppi.Rocof(1.0))
