"""N-1 has every infeed, however the net models it, and a trip takes all of it away."""

import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING, assumes, radial, ring

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CODE = ppi.GridCode(1.0)
FIGURES = ["p_mw", "rocof_hz_per_s", "nadir_hz"]
IMPORTS = {
    "load": lambda net: pp.create_load(net, 1, -120, -30),
    "ward": lambda net: pp.create_ward(net, 1, -120, -30, 0, 0),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 1, -40, -40, -40, -10, -10, -10),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 1, 40, 40, 40, 10, 10, 10),
}


def figures(net, et, code=CODE):
    return ppi.verify(net, code).events.set_index("et").loc[et, FIGURES].tolist()


@pytest.mark.parametrize("et", IMPORTS)
def test_an_import_trips_like_the_same_sgen(et):
    net, reference = radial(), radial()
    IMPORTS[et](net)
    pp.create_sgen(reference, 1, 120, 30)
    assert figures(net, et) == pytest.approx(figures(reference, "sgen"), rel=1e-6)
    assert ppi.inspect_net(net).events.set_index("et").p_mw[et] == pytest.approx(120)


def test_what_draws_power_is_no_n_1_event():
    net = radial()
    pp.create_ward(net, 1, 50, 0, 0, 0)
    assert ppi.verify(net, CODE).events.et.tolist() == ["gen", "gen"]


def test_a_load_that_trips_no_longer_follows_the_voltage():
    """The same power as a constant-power sgen must leave the same grid behind."""
    net, reference = radial(200), radial(200)
    ppi.create_event(net, et="load", element=pp.create_load(net, 1, 200, 150))
    ppi.create_event(reference, et="sgen", element=pp.create_sgen(reference, 1, -200, -150))
    found, expected = (ppi.verify(each, CODE).events.loc[0, ["rocof_hz_per_s", "peak_hz"]] for each in (net, reference))
    assert found.tolist() == pytest.approx(expected.tolist(), rel=1e-6)
    simulated = ppi.simulate(net, et="load", element=1, model="full", duration_s=30).summary.nadir_hz["none"]
    assert simulated == pytest.approx(expected["peak_hz"], abs=1e-3)


def test_a_wards_impedance_trips_with_it():
    net, reference = radial(200), radial(200)
    pp.create_ward(net, 1, -200, 0, 50, 120)
    pp.runpp(net, numba=False)
    pp.create_sgen(reference, 1, -net.res_ward.p_mw[0], -net.res_ward.q_mvar[0])
    assert figures(net, "ward") == pytest.approx(figures(reference, "sgen"), rel=1e-6)


@pytest.mark.parametrize("requirement", [ppi.GridCode(2), ppi.Rocof(2)], ids=str)
def test_a_link_that_imports_in_some_periods_trips_in_those(requirement):
    net = radial()
    pp.create_load(net, 1, 100, name="link")
    flows = pd.DataFrame({"link": [450.0, -400.0], "gen 1": [400.0, 100.0], "load 0": [350.0, 600.0]})
    periods = ppi.run_tender(net, requirement.with_limit(20), p_mw=flows).periods
    assert periods.worst_event.iloc[1] == "link" != periods.worst_event.iloc[0]


def test_the_written_list_gives_the_same_figures_and_takes_one_more():
    net = ring()
    pp.create_load(net, 13, -90)
    pp.create_dcline(net, 11, 14, 40, 1, 0, *net.res_bus.vm_pu[[11, 14]])
    default = ppi.verify(net, CODE).events
    assert len(ppi.create_n1_events(net)) == len(default) == 7
    assert len(ppi.create_n1_events(net)) == 0
    ppi.create_event(net, 13, 50)
    listed = ppi.verify(net, CODE).events
    pd.testing.assert_frame_equal(listed[FIGURES].iloc[:-1], default[FIGURES].set_axis(listed.index[:-1]))
    assert listed.p_mw.iloc[-1] == 50


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_sheet_of_events_reads_back(ending, tmp_path):
    net = ring()
    pp.create_ward(net, 13, -90, 0, 0, 0)
    pp.create_dcline(net, 11, 14, 40, 1, 0, *net.res_bus.vm_pu[[11, 14]])
    ppi.save_grid(net, tmp_path / "net.json")
    sheet = tmp_path / f"events.{ending}"
    assert CliRunner().invoke(main, ["inspect", str(tmp_path / "net.json"), "--write-events", sheet]).exit_code == 0
    default = ppi.verify(net, CODE).events
    ppi.load_events(net, sheet)
    listed = ppi.verify(net, CODE).events
    assert listed.name.tolist() == default.name.tolist()
    assert listed.rocof_hz_per_s.tolist() == pytest.approx(default.rocof_hz_per_s.tolist())


def test_a_listed_link_that_is_out_of_service_is_left_out():
    net = ppi.load_grid(RING.with_suffix(".raw"), dyr=RING.with_suffix(".dyr"))
    ppi.create_event(net, et="dcline", element=pp.create_dcline(net, 11, 14, 40, 1, 0, 1, 1, in_service=False))
    ppi.create_event(net, 13, 10)
    assert ppi.verify(net, CODE).events.note.tolist() == ["the unit is not in service", None]


def test_the_loss_of_an_islands_only_source_is_not_met():
    net = radial()
    net.gen.loc[1, "in_service"] = False
    net.load["p_mw"] = 300
    pp.create_sgen(net, 1, 20)
    check = ppi.verify(net, CODE)
    assert check.events.met.tolist() == [False, True]
    assert "blackout" in check.events.note[0]
    assert not check.met
