"""Data that cannot be true are no basis for "met", and a refusal says what it rests on."""

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import assumes, radial

import pp_inertia as ppi

pytestmark = assumes


def unrated(max_p_mw, units=3):
    """The slack makes up 300 MW, and each gen gives 100."""
    net = radial()
    net.gen.drop(net.gen.index, inplace=True)
    pp.create_ext_grid(net, 0, max_p_mw=max_p_mw)
    for _ in range(units):
        pp.create_gen(net, 2, 300 / units, max_p_mw=max_p_mw)
    return net


@pytest.mark.parametrize(("max_p_mw", "units"), [(1300, 3), (9999, 1), (9900, 1), (7000, 1), (400, 20)])
def test_a_limit_that_is_a_placeholder_is_no_rating(max_p_mw, units):
    with pytest.warns(ppi.InertiaWarning, match="max_p_mw is a placeholder"):
        found = ppi.reduce_network(unrated(max_p_mw, units))
    assert found.nodes["inertia_mws"].tolist() == pytest.approx([4.2 * 300, 4.2 * 300])


@pytest.mark.parametrize(("max_p_mw", "units"), [(500, 3), (700, 1)])
def test_a_limit_that_can_be_true_is_one(max_p_mw, units):
    assert ppi.reduce_network(unrated(max_p_mw, units)).nodes["inertia_mws"].sum() == 4.2 * max_p_mw * (units + 1)


@pytest.mark.parametrize("max_p_mw", [9999, 1e9])
def test_a_placeholder_gives_a_governor_no_headroom_beyond_its_rating(max_p_mw):
    net = radial(sn_mva=310, max_p_mw=max_p_mw)
    ppi.create_event(net, 1, 60)
    assert not ppi.verify(net, ppi.GridCode(nadir_hz=47)).met


def test_a_converted_slack_with_limits_of_zero_is_no_stiff_bus():
    assert ppi.verify(pn.case4gs(), ppi.GridCode(1)).events.et.tolist() == ["gen", "ext_grid"]


def test_iceland_has_no_70_000_mva():
    net = pn.iceland()
    assert ppi.unit_data(net)["sn_mva"].sum() < 2 * net.load.p_mw.sum()


def test_an_overloaded_slack_leads_the_notes_the_verdict_and_a_refusal():
    net = radial(sn_mva=400)
    net.load["p_mw"] = 900
    ppi.create_event(net, 1, 50)
    fault = "Before any event, the slack gen 0 feeds in 600 MW, on a rating of 400 MVA"
    check = ppi.verify(net, ppi.GridCode(1))
    assert check.notes[0].startswith(fault)
    assert fault in str(check)
    with pytest.raises(ppi.ClearingError, match=f"^{fault}"):
        ppi.run_market(net, ppi.GridCode(0.01))
    with pytest.raises(ppi.ClearingError, match=f"^In period 0: {fault}"):
        ppi.run_tender(net, ppi.GridCode(0.01))
    schedule = ppi.run_schedule(net, ppi.GridCode(0.01), p_mw=pd.DataFrame({"gen 1": [300]}), period="1h")
    assert schedule.periods.note.iloc[0].startswith(fault)
    net.gen["d_pu"] = -40
    with pytest.raises(ppi.InputError, match=f"(?s)^{fault}.*unstable before any event"):
        ppi.verify(net, ppi.GridCode(1))


def test_a_voltage_that_no_grid_has_is_named():
    net = radial()
    net.gen["vm_pu"] = 0.72
    ppi.create_event(net, 1, 10)
    assert "the voltage is 0.72 pu at bus 1, and below 0.85 pu at 3 buses" in ppi.verify(net, ppi.GridCode(1)).notes[0]


@pytest.mark.parametrize("requirement", [ppi.GridCode(0.01), ppi.Rocof(0.01)], ids=str)
@pytest.mark.parametrize("run", [ppi.run_market, ppi.run_tender, ppi.audit_market])
def test_a_refusal_says_what_was_assumed(run, requirement):
    net = unrated(500)
    ppi.create_offer(net, 1, 10, 1.0)
    with pytest.raises(ppi.ClearingError, match="Note: Assumed: inertia of 4 units"):
        run(net, requirement)
