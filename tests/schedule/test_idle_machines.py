"""A dispatch without a commitment. The inertia that remains is added up by hand."""

import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, chain, machine

import pp_inertia as ppi

pytestmark = assumes
ROCOF = ppi.Rocof(1.0, scope="system")


@pytest.fixture
def net():
    net = chain(2)
    machine(net, 0, 4000, name="base", slack=True)
    machine(net, 1, 2000, 50, name="mid")
    pp.create_load(net, 1, 100)
    ppi.create_offers(net, [0, 1], 30_000, [1, 2])
    return net


def residual_mws(net, p_mw, requirement=ROCOF, **tables):
    """Return the inertia in each period, on which a schedule and a tender must agree, and the schedule's notes."""
    tables = {kind: pd.DataFrame(table) for kind, table in {"p_mw": p_mw, **tables}.items()}
    schedule = ppi.run_schedule(net, requirement, workers=1, payment="pay_as_bid", **tables)
    tender = ppi.run_tender(net, requirement, workers=1, payment="pay_as_bid", **tables)
    assert tender.periods.residual_mws.tolist() == schedule.periods.residual_mws.tolist()
    assert {note for note in schedule.notes if "in_service" in note} <= set(tender.notes)
    return schedule.periods.residual_mws.tolist(), " ".join(schedule.notes)


@pytest.mark.parametrize(
    ("et", "data", "stays_on"),
    [
        ("gen", {}, False),
        ("gen", {"type": "condenser"}, True),
        ("gen", {"max_p_mw": 0.0}, True),
        ("gen", {"max_p_mw": 0.0, "min_p_mw": -50.0}, False),
        ("gen", {"sn_mva": float("nan"), "max_q_mvar": 100.0}, True),
        ("sgen", {"type": "hydro"}, False),
        ("sgen", {"type": "Offshore wind"}, False),
        ("sgen", {"type": "BESS"}, True),
        ("sgen", {"follows_bus": True}, True),
        ("storage", {"type": "battery", "max_e_mwh": 10}, True),
        ("storage", {"type": "pumped", "max_e_mwh": 10}, False),
        ("load", {}, False),
    ],
)
def test_what_keeps_its_inertia_without_power(net, et, data, stays_on):
    getattr(pp, f"create_{et}")(net, 1, 0.0, name="third", **{"sn_mva": 200.0, "inertia_mws": 1000.0, **data})
    found, notes = residual_mws(net, {"third": [20, 0, -20, 1e-6]})
    assert found == ([7000] * 4 if stays_on else [7000, 6000, 7000, 6000])
    assert ("taken as off while their power is zero: third" in notes) != stays_on


def test_a_commitment_wins_only_for_its_own_units(net):
    machine(net, 1, 1000, name="third")
    found, notes = residual_mws(net, {"mid": [0, 50], "third": [0, 20]}, in_service={"mid": [1, 1]})
    assert found == [6000, 7000]
    assert "zero: third (gen 2)." in notes


def test_a_unit_that_is_out_of_service_is_started_only_by_a_commitment(net):
    machine(net, 1, 1000, name="third", in_service=False)
    machine(net, 1, 500, name="condenser", type="condenser", in_service=False)
    found, notes = residual_mws(net, {"third": [0, 20], "condenser": [0, 0]})
    assert found == [6000, 6000]
    assert "gives them power: third (gen 2)." in notes
    assert residual_mws(net, {"third": [0, 20]}, in_service={"third": [0, 1]})[0] == [6000, 7000]


@pytest.mark.parametrize("requirement", [ROCOF, ppi.GridCode(1.0)])
def test_a_slack_that_is_given_no_power_is_off(net, requirement):
    machine(net, 1, 1000, 50, name="third")
    assert residual_mws(net, {"base": [0, 10]}, requirement)[0] == [3000, 7000]


def test_a_machine_without_a_column_stays_as_in_the_net(net):
    machine(net, 1, 1000, 0, name="third")
    assert residual_mws(net, {"mid": [40, 50]})[0] == [7000, 7000]


def test_half_a_kilowatt_is_power_for_a_machine_of_a_few(net):
    machine(net, 1, 0.25, name="third", sn_mva=0.05, damping_mw_per_hz=0.0)
    assert residual_mws(net, {"third": [0.0005, 0]})[0] == [6000.25, 6000]
