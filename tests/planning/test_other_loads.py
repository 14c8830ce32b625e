"""compare_loads against verify with each load model."""

from dataclasses import replace

import pytest
from nets import PAPER, assumes, ring

import pp_inertia as ppi

pytestmark = assumes
CODE = ppi.GridCode(0.8, 49.2)


def offered():
    net = ring()
    ppi.create_offers(net, [11, 14], 8000, [1.0, 1.2])
    ppi.create_response_offer(net, 13, 300, 5.0)
    return net


def test_the_rooms_are_those_of_verify_in_a_market_and_in_a_tender():
    net = offered()
    tender = ppi.run_tender(net, CODE, payment="pay_as_bid")
    ppi.run_market(net, CODE, payment="pay_as_bid")
    for rooms in (ppi.compare_loads(net), ppi.compare_loads(tender)):
        for loads, shares in {
            "constant power": (0, 0, 100),
            "typical": None,
            "constant impedance": (100, 0, 0),
        }.items():
            check = ppi.verify(net, replace(CODE, zip_percent=shares))
            assert rooms.loc[loads, ["rocof_room", "nadir_room"]].tolist() == pytest.approx(
                check.limits["room"].tolist(), abs=1e-4
            )
        assert rooms["met"].tolist() == [False, True, True]
    damped = ppi.compare_loads(net, replace(CODE, load_damping_percent_per_hz=2.0))
    assert (damped["nadir_room"] > rooms["nadir_room"]).all()


def test_typical_loads_replace_the_loads_own_shares():
    net = offered()
    typical = ppi.verify(net, CODE).limits
    ppi.run_market(net, replace(CODE, zip_percent=(0, 0, 100)), payment="pay_as_bid")
    assert ppi.verify(net, replace(CODE, zip_percent="typical"), "none").limits.equals(typical)


def test_a_result_without_a_simulation_is_refused(net):
    ppi.run_market(net, PAPER)
    with pytest.raises(ppi.InputError, match="under a GridCode"):
        ppi.compare_loads(net)
