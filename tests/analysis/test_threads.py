"""Simulations on several threads give what one thread gives."""

import pandas as pd
from nets import assumes

import pp_inertia as ppi
from pp_inertia.dae.lanes import LANES

pytestmark = assumes


def test_two_threads_give_the_same_figures_awards_and_payments(request):
    def cleared():
        net = ppi.windy_case39(dynamic=True)
        net.inertia_offer = net.inertia_offer.iloc[::4]
        ppi.run_market(net, ppi.GridCode(1.0), shortfall_price_per_mws=100)
        return ppi.verify(net).events, net.res_inertia_offer

    alone = cleared()
    request.getfixturevalue("two_cores")
    assert len(alone[0]) > LANES
    assert alone[1]["payment"].sum() > 0
    for one, two in zip(alone, cleared(), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)
