"""pandapower's own cases inspect and clear as they come."""

import inspect
import warnings

import numpy as np
import pandapower.networks as pn
import pytest
from nets import assumes, market_row

import pp_inertia as ppi

CASES = [
    name
    for name, function in inspect.getmembers(pn, inspect.isfunction)
    if function.__module__.startswith("pandapower.networks")
    and not name.startswith(("_", "kb_extrem"))  # those are the Kerber nets again, with longer feeders
    and all(
        p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()
    )
]


@assumes
@pytest.mark.parametrize("case", CASES)
def test_every_case_inspects_and_clears(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = getattr(pn, case)()
    found, rng = ppi.inspect_net(net), np.random.default_rng(0)
    if found.nodes.empty:
        assert any("stiff" in note for note in found.notes)
        ppi.run_market(net, ppi.Rocof(1.0))
        assert market_row(net)[["inertia_mws", "worst_case"]].tolist() == [0, 0]
        return
    weakest, level = found.nodes.index[:3], 1.5 * found.nodes["inertia_mws"].iloc[0]
    ppi.create_offers(net, np.repeat(found.nodes.index, 2), level, np.resize([1.0, 2.0], 2 * len(found.nodes)))
    ppi.run_market(net, ppi.PrimaryEffort(1, np.pi * net.f_hz / level))
    lacking = (level - found.nodes["inertia_mws"]).clip(lower=0).sum()
    assert market_row(net)[["inertia_mws", "payment"]].tolist() == pytest.approx([lacking, 2 * lacking])
    assert (net.res_bus_inertia.loc[weakest, "effective_mws"] >= level * (1 - 1e-9)).all()

    del net["inertia_offer"]
    limit = 0.9 * found.events["rocof_hz_per_s"].max()
    if limit > 0:
        buses = [*rng.choice(found.buses.index, 8), *found.events.query("rocof_hz_per_s > @limit")["bus"]]
        ppi.create_offers(net, buses, 10 * found.nodes["inertia_mws"].sum(), rng.uniform(1, 2, len(buses)))
        ppi.run_market(net, ppi.Rocof(limit), shortfall_price_per_mws=1e4)
        assert market_row(net)["worst_case"] == pytest.approx(limit)
        assert net.res_inertia_run.at[0, "gap"] <= 1e-9
