"""DC terminals, SVCs, STATCOMs and converters stay within their ratings, and give nothing after their trip."""

import pandapower as pp
import pytest
from nets import assumes, constant_power, radial

import pp_inertia as ppi

pytestmark = assumes
IMPEDANCE = (100, 0, 0)
KV = 380


def weak():
    net = radial(200)
    pp.runpp(net, numba=False)
    return net, net.res_bus.vm_pu[1]


def fall_hz(net, p_mw=300):
    """With impedance loads, the fall at which frequency settles tells how well the voltage is held."""
    return 50 - ppi.simulate(net, 1, p_mw, zip_percent=IMPEDANCE, duration_s=0.5).summary.settled_hz["none"]


def dcline(net, vm_pu, p_mw=0.0, **data):
    abroad = pp.create_bus(net, KV)
    pp.create_ext_grid(net, abroad)
    return pp.create_dcline(net, abroad, 1, p_mw, 0, 0, 1.0, vm_pu, **data)


def vsc(net, vm_pu, p_mw=0.0, **data):
    abroad = pp.create_bus(net, KV)
    pp.create_ext_grid(net, abroad)
    far, near = (pp.create_bus_dc(net, 320) for _ in range(2))
    pp.create_line_dc_from_parameters(net, far, near, 10, 0.01, 2)
    ac = {"control_mode_ac": "vm_pu"}
    pp.create_vsc(net, abroad, far, 0.1, 5, 0.1, **ac, control_value_ac=1, control_mode_dc="vm_pu", control_value_dc=1)
    near_end = {"control_value_ac": vm_pu, "control_mode_dc": "p_mw", "control_value_dc": p_mw}
    return pp.create_vsc(net, 1, near, 0.1, 5, 0.1, **ac, **near_end, **data)


SOURCES = {
    "wind": lambda net, vm, mvar: pp.create_gen(net, 1, 0, vm, sn_mva=mvar, type="wind"),
    "limits": lambda net, vm, mvar: pp.create_gen(net, 1, 0, vm, h_s=0.0, min_q_mvar=-mvar, max_q_mvar=mvar),
    "dcline": lambda net, vm, mvar: dcline(net, vm, min_q_to_mvar=-mvar, max_q_to_mvar=mvar),
    "vsc": lambda net, vm, mvar: vsc(net, vm, sn_mva=mvar),
    "ssc": lambda net, vm, mvar: pp.create_ssc(net, 1, 0, 5, vm, sn_mva=mvar),
}


def with_fixed_support(mvar):
    """The fall where these Mvar come with the step, through the trip of an sgen that draws them."""
    net, _ = weak()
    pp.create_sgen(net, 1, 0, mvar)
    ppi.create_event(net, et="sgen", element=pp.create_sgen(net, 1, 0, -mvar), group="both")
    ppi.create_event(net, 1, 300, group="both")
    summary = ppi.simulate(net, group="both", zip_percent=IMPEDANCE, duration_s=0.5).summary
    return 50 - summary.settled_hz["none"]


@pytest.mark.parametrize("source", SOURCES)
def test_a_small_source_gives_its_rating_and_a_large_one_holds_the_voltage(source):
    found = {}
    for mvar in (10, 3000):
        net, vm_pu = weak()
        SOURCES[source](net, vm_pu, mvar)
        found[mvar] = fall_hz(net)
    assert found[10] == pytest.approx(with_fixed_support(10), rel=1e-4)
    assert found[3000] == pytest.approx(300 / 400, rel=2e-3)


def test_an_svc_at_its_limit_is_its_capacitor():
    net, vm_pu = weak()
    pp.create_svc(net, 1, KV**2 / 20, -(KV**2) / 10, vm_pu, 130)
    reference, _ = weak()
    pp.create_shunt(reference, 1, -10)
    reactor = pp.create_ward(reference, 1, 0, 0, 0, 10)
    ppi.create_event(reference, et="ward", element=reactor, group="both")
    ppi.create_event(reference, 1, 300, group="both")
    expected = ppi.simulate(reference, group="both", zip_percent=IMPEDANCE, duration_s=0.5).summary
    assert fall_hz(net) == pytest.approx(50 - expected.settled_hz["none"], rel=1e-5)


@pytest.mark.parametrize("source", SOURCES)
def test_the_power_flow_holds_a_source_within_its_rating_too(source):
    """To hold 1.05 pu would take about 80 Mvar."""
    net, reference = radial(200), radial(200)
    SOURCES[source](net, 1.05, 10)
    pp.create_sgen(reference, 1, 0, 10)
    assert fall_hz(net) == pytest.approx(fall_hz(reference), rel=1e-3)


def test_so_it_does_an_svc():
    net, reference = radial(200), radial(200)
    pp.create_svc(net, 1, KV**2 / 20, -(KV**2) / 10, 0.995, 150, max_angle_degree=115)
    pp.create_svc(reference, 1, KV**2 / 20, -(KV**2) / 10, 0.995, 115, controllable=False)
    assert fall_hz(net) == pytest.approx(fall_hz(reference), rel=1e-5)


@pytest.mark.parametrize("controllable", [True, False])
def test_a_statcom_without_a_rating_gives_no_more_than_in_the_power_flow(controllable):
    net, vm_pu = weak()
    pp.create_ssc(net, 1, 0, 5, vm_pu, vm_internal_pu=vm_pu, controllable=controllable)
    with pytest.warns(ppi.InertiaWarning, match="no more reactive power than in the power flow from ssc 0"):
        assert fall_hz(net) == pytest.approx(fall_hz(weak()[0]), rel=1e-4)


@pytest.mark.parametrize(("et", "link"), [("dcline", dcline), ("vsc", vsc)])
def test_a_tripped_link_leaves_the_grid_that_a_tripped_sgen_does(et, link):
    net, reference = radial(200), radial(200)
    element = link(net, 1.0, 200, sn_mva=900)
    pp.runpp(net, numba=False)
    row = net[f"res_{et}"].loc[element]
    pp.create_sgen(reference, 1, *-row[["p_to_mw", "q_to_mvar"] if et == "dcline" else ["p_mw", "q_mvar"]])
    ppi.create_event(net, et=et, element=element)
    ppi.create_event(reference, et="sgen", element=0)
    found, expected = (ppi.verify(each, constant_power(9)).events.loc[0] for each in (net, reference))
    assert [found.rocof_hz_per_s, found.nadir_hz] == pytest.approx([expected.rocof_hz_per_s, expected.nadir_hz])


def test_a_link_within_one_island_loses_both_ends_and_so_no_power():
    net = radial(200)
    pp.create_dcline(net, 0, 1, 200, 0, 0, 1.0, 1.0)
    event = ppi.verify(net, constant_power(9)).events.set_index("et").loc["dcline"]
    assert event.p_mw == 200
    assert event.steady_state_hz == pytest.approx(50, abs=1e-3)


def test_a_converters_droop_ends_at_its_rating():
    """Each machine gives 200 MW/Hz, and the converter would give 400."""

    def settled_hz(max_p_mw):
        net = radial()
        pp.create_sgen(net, 1, 100, sn_mva=200, max_p_mw=max_p_mw, type="wind", damping_mw_per_hz=400.0)
        ppi.create_event(net, 1, 80)
        return ppi.verify(net, constant_power(9)).events.steady_state_hz[0]

    assert settled_hz(200) == pytest.approx(50 - 80 / 800, abs=1e-3)
    assert settled_hz(110) == pytest.approx(50 - 70 / 400, abs=1e-3)


def test_a_windy_night_does_not_collapse_in_the_instant_after_a_trip():
    """Two thirds of the power come from converters, and there is no solution unless their regulators act at once."""
    net = ppi.windy_case39(dynamic=True)
    net.load[["p_mw", "q_mvar"]] *= 0.656
    net.gen["p_mw"] = [408, 0, 0, 343, 437]
    net.gen["in_service"] = net.gen["p_mw"] > 0
    net.sgen["p_mw"] = [762, 620, 679, 652]
    events = ppi.verify(net, constant_power(2), duration_s=5).events
    linear = ppi.verify(net, constant_power(2, linear=True), duration_s=5).events
    assert events["failure"].isna().all()
    assert events["centre_rocof_hz_per_s"].tolist() == pytest.approx(linear["centre_rocof_hz_per_s"].tolist(), rel=0.05)
