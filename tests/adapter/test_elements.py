"""Every element table is modelled as pandapower's power flow models it, or refused by name."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, chain, line, machine

import pp_inertia as ppi
from pp_inertia.adapter.network.omissions import ELEMENTS

pytestmark = [
    assumes,
    pytest.mark.filterwarnings("ignore::RuntimeWarning:pandapower", "ignore::UserWarning:pandapower"),
]
LINEARISATIONS = ["flat", "power_flow", "ac"]


def grid():
    net = chain(5)
    line(net, 1, 3, 25)
    net.line["r_ohm_per_km"] = 0.0
    machine(net, 0, 2000, 50, slack=True)
    machine(net, 4, 1000, 40)
    pp.create_load(net, 2, 190, 60)
    return net


def link(net, ac=("q_mvar", "vm_pu"), dc=("vm_pu", "p_mw"), buses=(1, 3)):
    for bus, ac_mode, dc_mode in zip(buses, ac, dc, strict=True):
        values = {
            "control_value_ac": 5.0 if ac_mode == "q_mvar" else 1.0,
            "control_value_dc": 20.0 if dc_mode == "p_mw" else 1.0,
        }
        pp.create_vsc(
            net,
            bus,
            pp.create_bus_dc(net, 110),
            0.0,
            5,
            0.15,
            control_mode_ac=ac_mode,
            control_mode_dc=dc_mode,
            **values,
        )
    pp.create_line_dc_from_parameters(net, 0, 1, 100, 0.1, 1)


def stepped_shunt(net):
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-5.0, -8.0], "p_mw": [1.0, 7.0]}
    )
    pp.create_shunt(net, 2, -5, 1, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)


def limited_converter(net):
    pp.create_gen(net, 2, 20, 1.03, type="wind", min_q_mvar=-5, max_q_mvar=5)
    pp.set_user_pf_options(net, enforce_q_lims=True)


ADDED = {
    "nothing": lambda net: None,
    "ssc": lambda net: pp.create_ssc(net, 3, 0, 5, 1.0),
    "fixed ssc": lambda net: pp.create_ssc(net, 3, 0, 5, vm_internal_pu=1.0, controllable=False),
    "idle ssc": lambda net: pp.create_ssc(net, 3, 0, 5, 1.0, in_service=False),
    "svc": lambda net: pp.create_svc(net, 3, 100, -1000, 0.97, 145),
    "fixed svc": lambda net: pp.create_svc(net, 3, 100, -300, 1.0, 160, controllable=False),
    "vsc": link,
    "dcline": lambda net: pp.create_dcline(net, 1, 3, -30, 2, 1, 1.0, 1.0),
    "converter in gen": lambda net: pp.create_gen(net, 3, 30, 1.0, type="wind"),
    "converter at its limit": limited_converter,
    "ward": lambda net: pp.create_ward(net, 3, 10, 5, 20, 30),
    "xward": lambda net: pp.create_xward(net, 3, 10, 5, 0, 10, 0, 8, 1.0),
    "shunt of another voltage": lambda net: pp.create_shunt(net, 3, -10, 3, vn_kv=100, step=2, max_step=2),
    "shunt with a table": stepped_shunt,
    "impedance load": lambda net: pp.create_load(net, 3, 40, 40, const_z_p_percent=60, const_i_q_percent=80),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 3, 5, 6, 7, scaling=2),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 3, 5, 6, 7, scaling=2),
    "motor": lambda net: pp.create_motor(net, 3, 20, 0.8, efficiency_percent=90),
    "storage": lambda net: pp.create_storage(net, 3, -20, 10),
    "impedance": lambda net: pp.create_impedance(net, 0, 2, 0, 0.2, 100, bf_pu=0.1),
    "phase shifter": lambda net: pp.create_transformer_from_parameters(net, 1, 2, 100, 115, 110, 0, 12, 0, 0, 2),
    "switch": lambda net: (pp.create_switch(net, 0, 2, "b", z_ohm=20), pp.set_user_pf_options(net, switch_rx_ratio=0)),
}


def solved(net):
    pp.runpp(net := copy.deepcopy(net), numba=False, max_iteration=100)
    return net


def picked_up(net, bus):
    """What each machine picks up of one more MW, by finite differences with its voltage and angle held."""
    net = solved(net)
    for at in (0, 4):
        pp.create_ext_grid(net, at, net.res_bus.at[at, "vm_pu"], net.res_bus.at[at, "va_degree"])
    net.gen = net.gen.drop([0, 1])
    net.svc["thyristor_firing_angle_degree"] = net.res_svc["thyristor_firing_angle_degree"]
    pp.set_user_pf_options(net, **({"init": "results"} if len(net.svc) else {}))
    step, outputs = pp.create_load(net, bus, 0.0), []
    for p_mw in (-0.5, 0.5):
        net.load.loc[step, "p_mw"] = p_mw
        outputs.append(solved(net).res_ext_grid["p_mw"].to_numpy())
    return outputs[1] - outputs[0]


@pytest.mark.parametrize("element", ADDED)
def test_the_ac_model_against_finite_differences_of_runpp(element):
    ADDED[element](net := grid())
    ppi.create_event(net, 1, 1.0)
    picked, shares = picked_up(net, 1), ppi.reduce_network(net, linearise="ac").shares[1].to_numpy()
    rocof = ppi.inspect_net(net, linearise="ac", model="bus").events["system_rocof_hz_per_s"]
    assert rocof[0] == pytest.approx(50 * picked.sum() / (2 * 3000), rel=1e-4)
    lossy = element in ("ward", "shunt of another voltage", "shunt with a table", "impedance load")
    assert shares == pytest.approx(picked / picked.sum(), abs=5e-3 if lossy else 1e-5)


@pytest.mark.parametrize("linearise", LINEARISATIONS)
@pytest.mark.parametrize("element", ADDED)
def test_every_infeed_trips_at_pandapowers_output(element, linearise):
    ADDED[element](net := grid())
    found = ppi.inspect_net(net, linearise=linearise)
    events = found.events.set_index("name")["p_mw"]
    assert found.events["rocof_hz_per_s"].min() > 0.05  # nothing acts as an infinite bus
    if linearise == "flat" and element == "vsc":
        assert events[["gen 0", "vsc 0", "vsc 1"]].tolist() == pytest.approx([150, -20, 20])
        return
    if linearise == "flat" and element in ("ssc", "fixed ssc", "dcline") and pp.__version__.startswith("3.1."):
        pytest.skip("This rundcpp gives NaN with an ssc, and a reversed DC line a negative loss.")
    pp.rundcpp(net, numba=False) if linearise == "flat" else pp.runpp(net, numba=False)
    expected = {f"gen {at}": p_mw for at, p_mw in net.res_gen["p_mw"].items()}
    expected |= {f"vsc {at}": -p_mw for at, p_mw in net.res_vsc["p_mw"].items()}
    if element == "asymmetric_sgen":  # which rundcpp leaves out
        expected |= {"asymmetric_sgen 0": 36, "gen 0": 114}
    if element == "asymmetric_load":
        expected["gen 0"] = 186
    assert events[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("linearise", LINEARISATIONS)
def test_a_distributed_slack(linearise):
    net = grid()
    net.gen["slack_weight"] = [1.0, 3.0]
    pp.set_user_pf_options(net, distributed_slack=True)
    events = ppi.inspect_net(net, linearise=linearise).events.sort_index()
    assert events["p_mw"].tolist() == pytest.approx(solved(net).res_gen["p_mw"].tolist())
    assert events["p_mw"].tolist() == pytest.approx([75, 115])


def test_two_slacks_that_share_by_weight_get_a_note():
    net = grid()
    net.gen["slack"] = True
    assert "runpp shares it by the angles" in " ".join(ppi.inspect_net(net).notes)
    assert not ppi.inspect_net(net, linearise="power_flow").notes


@pytest.mark.parametrize(
    ("add", "linearisations", "message"),
    [
        (
            lambda net: pp.create_impedance(net, 0, 2, 0, 0.2, 100, xtf_pu=0.3),
            LINEARISATIONS,
            "impedance row 0: rtf_pu",
        ),
        (lambda net: pp.create_tcsc(net, 0, 2, 1, -10, 5, 140), LINEARISATIONS, "tcsc row 0"),
        (lambda net: link(net, ac=("q_mvar", "slack")), LINEARISATIONS, "vsc row 1: as an AC slack"),
        (lambda net: link(net, dc=("vm_pu", "vm_pu")), ["flat"], "vsc rows 0, 1: its power does not follow"),
        (lambda net: link(net, dc=("p_mw", "p_mw")), ["flat"], "vsc rows 0, 1: its power does not follow"),
        (lambda net: link(net) or net.vsc.update({"controllable": [False]}), LINEARISATIONS, "vsc row 0"),
        (lambda net: net.update(vsc_stacked=pd.DataFrame({"bus": [1]})), LINEARISATIONS, "vsc_stacked row 0"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(add, linearisations, message):
    add(net := grid())
    for linearise in linearisations:
        with pytest.raises(ppi.InputError, match=message):
            ppi.inspect_net(net, linearise=linearise)


def test_an_offshore_island_feeds_in_through_its_link():
    net = grid()
    pp.create_sgen(net, pp.create_bus(net, 110), 60, type="wind")
    link(net, ac=("q_mvar", "slack"), buses=(1, 5))
    events = ppi.inspect_net(net, linearise="ac").events.set_index("name")["p_mw"]
    assert events["vsc 0"] == pytest.approx(-solved(net).res_vsc.at[0, "p_mw"])
    assert 55 < events["vsc 0"] < 60


def test_a_machine_beyond_its_reactive_limits_is_named_as_the_cause_of_instability():
    net = grid()
    net.gen.loc[1, ["sn_mva", "vm_pu", "min_q_mvar", "max_q_mvar", "p_mw"]] = 2, 0.78, -1, 1, 1
    with pytest.raises(ppi.InputError, match="gen row 1, whose reactive power .* beyond the reactive limits"):
        ppi.simulate(net, 2, 10, linearise="ac")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert ppi.simulate(net, 2, 10, linearise="ac").summary.at["none", "nadir_hz"] < 50


def test_every_table_of_pandapower_with_a_bus_is_known():
    tables = {name for name, frame in grid().items() if isinstance(frame, pd.DataFrame) and "in_service" in frame}
    assert {name for name in tables if not ELEMENTS.fullmatch(name)} == {"controller"}


def test_what_is_passed_over_gives_a_warning():
    net = grid()
    net["flywheel"] = pd.DataFrame({"bus": [1, 2], "in_service": [False, True]})
    net["remarks"] = pd.DataFrame({"text": ["no element"]})
    pp.create_ward(net, 3, 10, 0, 0, 0)
    pp.create_asymmetric_sgen(net, 3, 1, 1, 1, h_s=3.0)
    with pytest.warns(ppi.InertiaWarning) as caught:
        ppi.inspect_net(net)
    rows = sorted(note.partition(":")[0] for note in str(caught[0].message).splitlines())
    assert rows == ["asymmetric_sgen row 0", "flywheel row 1", "ward row 0"]


TYPES = {
    0.0: "WKA WEA WP PV REN SGEN OtherRES SolarPV Wind_MV PV_MV lv_RES mv_semiurb mv_add1 mixed Wind_Offshore Battery",
    3.3: "BioGas Biomass_MV",
    3.7: "Hydro Hydro_MV HydroGeneratingUnit",
    4.2: "CHP Thermal SynchronousMachine BHKW SYNC_COND",
}


@pytest.mark.parametrize("table", ["gen", "sgen", "ext_grid"])
def test_the_types_that_converters_write(table):
    net, expected = grid(), {kind: h_s for h_s, kinds in TYPES.items() for kind in kinds.split()}
    for kind in expected:
        getattr(pp, f"create_{table}")(net, 3, 1.0, sn_mva=100.0, type=kind)
    units = ppi.unit_data(net).dropna(subset="type").set_index("type")
    assert units["h_s"][list(expected)].to_dict() == expected
    assert np.isnan(units.at["SYNC_COND", "droop_percent"])
    assert "not known" not in " ".join(ppi.inspect_net(net).notes)


def test_other_types_are_listed_with_the_inertia_they_got():
    net = grid()
    pp.create_gen(net, 3, 1, sn_mva=10, type="K9")
    pp.create_sgen(net, 3, 1, sn_mva=10, type="12")
    pp.create_sgen(net, 3, 1, sn_mva=10, type="own data", h_s=0.0)
    pp.create_sgen(net, 3, 1, sn_mva=10, type="wye", controllable=True)
    pp.create_storage(net, 3, 1, 10, type="pumped hydro")
    notes = "\n".join(ppi.inspect_net(net).notes)
    assert "gen row 2: the type 'K9' is not known here, so H = 4.2 s" in notes
    assert "sgen row 0; storage row 0: the type '12', 'pumped hydro' is not known here, so no inertia" in notes
    assert "sgen row 2: counted as converters" in notes
    with pytest.raises(ppi.InputError, match="sgen rows 0, 2: no inertia is given"):
        ppi.inspect_net(net, strict=True)


def test_the_converter_that_holds_the_dc_voltage_supplies_the_dc_loads():
    link(net := grid())
    net["load_dc"] = pd.DataFrame({"bus_dc": [1], "p_dc_mw": 4.0, "scaling": 2.0, "in_service": True})
    events = ppi.inspect_net(net).events.set_index("name")["p_mw"]
    assert events[["gen 0", "vsc 0", "vsc 1"]].tolist() == pytest.approx([158, -28, 20])


@pytest.mark.parametrize(("sn_mva", "noted"), [(130, True), (140, False)])
def test_a_slack_well_beyond_its_rating_gets_a_note(sn_mva, noted):
    net = grid()
    net.gen.loc[0, "sn_mva"] = sn_mva
    assert ("trips at 150 MW, beyond its rating" in " ".join(ppi.inspect_net(net).notes)) == noted
