"""System splits, against the power flow's exchange and nets that are rebuilt as one side."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import CONSTANT_POWER, assumes, chain, constant_power, machine, ring
from pandapower.toolbox import reindex_buses

import pp_inertia as ppi
from pp_inertia.adapter.events.splits import sides_of
from pp_inertia.adapter.model import read_model
from pp_inertia.adapter.options import ModelOptions

pytestmark = assumes
SOUTH = [3, 4, 13, 14]
"""Zone 2: 320 MW from 2,940 MW·s, and a load of 420 MW."""


def split():
    net = ring()
    ppi.create_split(net, SOUTH, name="south")
    ppi.create_offers(net, [13, 14, 11, 12], 4000, [2.0, 3.0, 1.0, 1.5], owner=list("ABCD"))
    return net


@pytest.mark.parametrize("scope", ["bus", "system"])
def test_each_side_meets_its_exchange_with_its_own_inertia(scope, tmp_path):
    ppi.run_market(net := split(), ppi.Rocof(0.5, scope))
    assert net.res_inertia_event.p_mw.tolist() == pytest.approx([100, -100])
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([5000 - 2940, 0, 0, 0])
    assert net.res_inertia_owner.payment["A"] == pytest.approx(3 * 2060)
    assert net.res_bus_inertia.price_per_mws[[14, 11]].tolist() == pytest.approx([2, 0])
    ppi.write_report(net, tmp_path / "r.html")


def test_inertia_on_one_side_serves_other_events_too():
    net = split()
    ppi.create_event(net, 12, 300)
    ppi.run_market(net, ppi.Rocof(0.5, "system"))
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([2060, 0, 15_000 - 11_010 - 2060, 0])


def test_the_exchange_follows_the_dispatch():
    dispatch, limit = pd.DataFrame({"gen 1": [220.0, 200.0, 300.0]}), ppi.Rocof(0.5)
    assert ppi.run_schedule(split(), limit, p_mw=dispatch, workers=1).periods.inertia_mws.tolist() == pytest.approx(
        [2060, 3060, 0]
    )
    assert ppi.run_tender(split(), limit, p_mw=dispatch).offers.inertia_mws[0] == pytest.approx(3060)


def test_verify_and_simulate_agree_with_the_side_rebuilt():
    net, alone = split(), ring()
    pp.runpp(alone, numba=False)
    for line in alone.line.index[alone.line.from_bus.isin(SOUTH) != alone.line.to_bus.isin(SOUTH)]:
        end = "from" if alone.line.from_bus[line] in SOUTH else "to"
        bus, flow = alone.line[f"{end}_bus"][line], alone.res_line.loc[line]
        alone.line.loc[line, "in_service"] = False
        fed = pp.create_sgen(alone, bus, -flow[f"p_{end}_mw"], -flow[f"q_{end}_mvar"])
    alone.bus.in_service = alone.bus.index.isin(SOUTH)
    alone.gen.loc[1, "slack"] = True
    ppi.create_event(alone, 13, alone.sgen.p_mw.loc[:fed].sum())
    side, rebuilt = (ppi.verify(each, constant_power(1)).events.iloc[0] for each in (net, alone))
    assert side.p_mw == pytest.approx(rebuilt.p_mw, rel=1e-6)
    # The split also takes the lines' reactive power away, which the step does not.
    assert side.centre_rocof_hz_per_s == pytest.approx(rebuilt.centre_rocof_hz_per_s, rel=0.02)
    assert 50 - side.nadir_hz == pytest.approx(50 - rebuilt.nadir_hz, rel=0.02)
    both = ppi.simulate(net, split="2", duration_s=30, zip_percent=CONSTANT_POWER)
    assert both.summary.nadir_hz["none"] == pytest.approx(side.nadir_hz, abs=5e-3)
    assert both.frequency_hz["none"][11].max() > 50.1
    assert ppi.verify(net, constant_power(1), linearise="flat").events.centre_rocof_hz_per_s[0] == pytest.approx(
        side.centre_rocof_hz_per_s, rel=0.05
    )


def test_splits_come_from_a_sheet_and_survive_saving(tmp_path):
    (tmp_path / "e.csv").write_text(
        "name,bus,p_mw,split_buses,split_zone\nstep,12,50,,\nlisted,,,3 4 13 14,\nzoned,,,,2\nload,,,21,\n"
    )
    ppi.load_events(net := ring(), tmp_path / "e.csv")
    ppi.save_grid(net, tmp_path / "g.json")
    events = ppi.inspect_net(ppi.load_grid(tmp_path / "g.json")).events.sort_index()
    np.testing.assert_allclose(events.p_mw, [50, 100, 100, 150, -100, -100, -150])
    assert "no source" in events.note[3]


def test_bad_splits_are_refused():
    net = split()
    for arguments in ({}, {"buses": [99]}, {"zone": "north"}, {"buses": [3], "zone": "2"}):
        with pytest.raises(ppi.InputError):
            ppi.create_split(net, **arguments)
    reindex_buses(net, {13: 12, 12: 13})
    with pytest.raises(ppi.InputError, match="renumbered"):
        ppi.run_market(net, ppi.Rocof(1))


def two_areas():
    """Buses 0 and 1, and buses 2 and 3, not yet joined. The second area lacks 80 MW."""
    net = chain(4)
    net.line = net.line.drop(1)
    machine(net, 0, 3000, slack=True, vm_pu=1.03)
    machine(net, 3, 2000, 40)
    pp.create_load(net, 2, 120, 30)
    pp.create_shunt(net, 2, -10, 1)
    return net


def cable(net, start=1, end=2, **data):
    return pp.create_line_from_parameters(net, start, end, 30, 0.05, 0.3, 200, 1, g_us_per_km=1.0, **data)


def transformer(net, pfe_kw=0, i0_percent=0, shift_degree=0, **tap):
    if tap:
        tap = {"tap_neutral": 0, "tap_pos": 3, "tap_changer_type": "Ratio", **tap}
    pp.create_transformer_from_parameters(net, 1, 2, 200, 110, 110, 0.5, 12, pfe_kw, i0_percent, shift_degree, **tap)


def unlike_branches(net):
    cable(net, 2, 1, parallel=2)
    transformer(net, 300, 1, 2, tap_side="hv", tap_step_percent=1.0)
    cable(net, in_service=False)


TIES = {
    "line charging": cable,
    "tap at the high side": lambda net: transformer(net, tap_side="hv", tap_step_percent=2.0),
    "tap at the low side": lambda net: transformer(net, tap_side="lv", tap_step_percent=2.0),
    "phase shift": lambda net: transformer(net, shift_degree=150),
    "tap with an angle": lambda net: transformer(net, tap_side="hv", tap_step_percent=2.0, tap_step_degree=60),
    "magnetising branch": lambda net: transformer(net, 900, 3),
    "impedance with shunts": lambda net: pp.create_impedance(net, 1, 2, 0.01, 0.1, 100, gf_pu=0.02, bt_pu=0.1),
    "unlike branches in parallel": unlike_branches,
}
ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def ties(net, table):
    """The rows between buses 1 and 2."""
    buses = net[table][[f"{end}_bus" for end in ENDS[table]]]
    return buses.index[buses.isin([1, 2]).all(axis=1)]


def imported(net, bus):
    """The MVA that runpp has flowing into this bus from the ties."""
    total = 0j
    for table, ends in ENDS.items():
        for end in ends:
            rows = [row for row in ties(net, table) if net[table].at[row, f"{end}_bus"] == bus]
            flows = net[f"res_{table}"].loc[rows]
            total -= flows[f"p_{end}_mw"].sum() + 1j * flows[f"q_{end}_mvar"].sum()
    return total


def parted(net, buses):
    """The model at the power flow, and the sides of a split."""
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    model = read_model(net, ModelOptions("machine", "ac"))
    return model, sides_of(model, np.array(buses), "split")


@pytest.mark.parametrize("tie", TIES)
def test_each_side_loses_what_runpp_has_at_its_end_of_the_ties(tie):
    net = two_areas()
    TIES[tie](net)
    model, sides = parted(net, [2, 3])
    expected = [imported(net, 2), imported(net, 1)]
    assert [side.split.lost[side.points].sum() for side in sides] == pytest.approx(expected, abs=1e-6)
    ppi.create_split(net, [2, 3])
    sizes = ppi.inspect_net(net, linearise="ac").events.sort_index().p_mw
    assert sizes.tolist() == pytest.approx(np.real(expected), abs=1e-6)

    # What remains is pandapower's own matrix of the net without the ties.
    for table in ENDS:
        net[table] = net[table].drop(ties(net, table))
    net.gen["slack"] = True
    pp.runpp(net, numba=False)
    remaining = model.flow.admittance - sides[0].split.opened
    np.testing.assert_allclose(remaining.toarray(), net.sn_mva * net._ppc["internal"]["Ybus"].toarray(), atol=1e-8)


@pytest.mark.parametrize("open_at", [1, 2])
def test_a_parallel_line_that_is_open_at_one_end_stays_on_its_side(open_at):
    net = two_areas()
    closed = cable(net)
    pp.create_switch(net, open_at, cable(net), "l", closed=False)
    _, sides = parted(net, [2, 3])
    flow = net.res_line.loc[closed]
    expected = [-complex(flow.p_to_mw, flow.q_to_mvar), -complex(flow.p_from_mw, flow.q_from_mvar)]
    assert [side.split.lost[side.points].sum() for side in sides] == pytest.approx(expected, abs=1e-6)


def three_windings():
    """The high, middle and low windings are at buses 1, 2 and 4. Each has a resistance of 0.2 % on 200 MVA."""
    net = two_areas()
    pp.create_load(net, pp.create_bus(net, 20), 15, 5)
    ratings = [110, 110, 20, 200, 200, 200]
    tap = {"tap_side": "mv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.0, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(net, 1, 2, 4, *ratings, 12, 10, 8, 0.4, 0.4, 0.4, 300, 1, **tap)
    return net


@pytest.mark.parametrize("buses", [[4], [0, 1, 2, 3]])
def test_of_three_windings_only_that_of_the_lone_side_opens(buses):
    net = three_windings()
    _, sides = parted(net, buses)
    lost = {side.buses[4]: side.split.lost[side.points].sum() for side in sides}
    copper_mw = 3 * net.res_trafo3w.i_lv_ka[0] ** 2 * 0.002 * 20**2 / 200
    assert lost[True] == pytest.approx(15 + 5j, abs=1e-6)
    assert lost[False].real == pytest.approx(-15 - copper_mw, abs=1e-6)


@pytest.mark.parametrize(("buses", "winding"), [([0, 1], "hv"), ([2, 3], "mv")])
def test_a_winding_with_a_tap_or_iron_losses_opens(buses, winding):
    net = three_windings()
    _, (side, _) = parted(net, buses)
    flow = net.res_trafo3w.loc[0]
    expected = -complex(flow[f"p_{winding}_mw"], flow[f"q_{winding}_mvar"])
    assert side.split.lost[side.points].sum() == pytest.approx(expected, abs=1e-6)


def test_a_winding_that_is_switched_off_stays_with_its_transformer():
    net = three_windings()
    tie = cable(net, 0, 1)
    net.line.loc[0, "in_service"] = False
    pp.create_switch(net, 4, 0, "t3", closed=False)
    model, (side, _) = parted(net, [1, 2, 3])
    assert len(side.split.branches.start) == len(model.grid.branches.start) - 1
    assert side.split.lost[side.points].sum().real == pytest.approx(-net.res_line.p_to_mw[tie], abs=1e-6)
