"""System splits, against the power flow's exchange and nets that are rebuilt as one side."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, ring
from pandapower.toolbox import reindex_buses

import pp_inertia as ppi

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
    side, rebuilt = (ppi.verify(each, ppi.GridCode(1)).events.iloc[0] for each in (net, alone))
    assert side.p_mw == pytest.approx(rebuilt.p_mw, rel=1e-6)
    # The split also takes the lines' reactive power away, which the step does not.
    assert side.centre_rocof_hz_per_s == pytest.approx(rebuilt.centre_rocof_hz_per_s, rel=0.02)
    assert 50 - side.nadir_hz == pytest.approx(50 - rebuilt.nadir_hz, rel=0.02)
    both = ppi.simulate(net, split="2", duration_s=30)
    assert both.summary.nadir_hz["none"] == pytest.approx(side.nadir_hz, abs=5e-3)
    assert both.frequency_hz["none"][11].max() > 50.1
    assert ppi.verify(net, ppi.GridCode(1), linearise="flat").events.centre_rocof_hz_per_s[0] == pytest.approx(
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
    with pytest.raises(ppi.InputError, match="does not take system splits"):
        ppi.run_market(net, ppi.GridCode(1))
    reindex_buses(net, {13: 12, 12: 13})
    with pytest.raises(ppi.InputError, match="renumbered"):
        ppi.run_market(net, ppi.Rocof(1))
