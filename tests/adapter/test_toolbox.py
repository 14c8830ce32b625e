"""pandapower's merging and equivalents on nets with offers and results."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import PAPER, assumes, chain, market_row
from pandapower.grid_equivalents import get_equivalent
from pandapower.toolbox import grid_modification, merge_nets

import pp_inertia as ppi
from pp_inertia.adapter.tables.toolbox import wrap_merge_nets

pytestmark = [
    assumes,
    pytest.mark.filterwarnings(
        "ignore:::pandapower", "ignore::PendingDeprecationWarning", "ignore::pandas.errors.SettingWithCopyWarning"
    ),
]
FLOOR = ppi.Rocof(0.01, "system")


def test_merging_cleared_nets_drops_their_results_and_keeps_their_offers(net):
    other = chain(3, {0: 9000})
    ppi.create_offer(other, 1, 100, 1.0, owner="2a")
    for each in (net, other):
        ppi.run_market(each, PAPER)
    merged = merge_nets(net, other, validate=False, net2_reindex_log_level=None)
    with pytest.raises(ppi.InputError, match="holds no market result"):
        ppi.read_result(merged)
    ppi.run_market(merged, PAPER)
    assert len(merged.inertia_offer) == 16
    assert market_row(merged)["payment"] == pytest.approx(market_row(net)["payment"])


@pytest.fixture(scope="module")
def case9():
    ppi.create_offers(net := pn.case9(), [3, 3], 1000, 1.0, owner=["a", "b"])
    ppi.run_market(net, FLOOR, shortfall_price_per_mws=50)
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("kind", ["rei", "ward", "xward"])
def test_an_equivalent_has_each_offer_once(case9, kind):
    small = get_equivalent(copy.deepcopy(case9), kind, [4, 8], [0])
    ppi.run_market(small, FLOOR, shortfall_price_per_mws=50)
    assert small.inertia_offer["owner"].tolist() == ["a", "b"]
    assert ("If the network behind it has inertia" in str(ppi.read_result(small).notes)) == (kind != "rei")

    small.inertia_offer = pd.concat([small.inertia_offer] * 2, ignore_index=True)
    with pytest.raises(ppi.InputError, match="inertia_offer rows 2, 3: get_equivalent has copied"):
        ppi.run_market(pp.from_json_string(pp.to_json(small)))


def test_merging_is_wrapped_once_and_other_nets_pass_untouched(monkeypatch):
    def merge(net1, net2):
        return net1, net2

    monkeypatch.setattr(grid_modification, "_merge_nets", merge)
    wrap_merge_nets()
    wrap_merge_nets()
    assert grid_modification._merge_nets.__wrapped__ is merge
    nets = chain(2), chain(3)
    assert list(map(id, grid_modification._merge_nets(*nets))) == list(map(id, nets))
