"""What a result says of itself."""

import pytest
from nets import chain, machine

import pp_inertia as ppi


@pytest.mark.parametrize(
    ("floor_mws", "payment", "ending"),
    [
        (2000, "vcg", "1,000 MW·s for 2,666.67. The market pays 1,733.33 more than that."),
        (2000, "pay_as_bid", "1,000 MW·s for 2,666.67. The market pays 1,266.67 less than that."),
        (3000, "pay_as_bid", "1,800 MW·s for 4,800.00. It falls short although it takes offers in full, so that is no"),
    ],
)
def test_a_saving_is_claimed_only_against_a_rule_that_meets_the_requirement(floor_mws, payment, ending):
    """1,000 MW·s are there, and three offers of 600 cost 1, 2 and 5. For the higher floor, the last is too dear."""
    net = chain(2)
    machine(net, 0, 1000)
    ppi.create_offers(net, [0, 0, 1], 600, [1.0, 2.0, 5.0])
    shortfall_price = 4 if floor_mws > 2800 else None
    ppi.run_market(net, ppi.InertiaFloor(floor_mws), payment=payment, shortfall_price_per_mws=shortfall_price)
    assert ending in str(ppi.read_result(net))
