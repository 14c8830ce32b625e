"""The load model: typical where nothing is stated, and kept by a stored result."""

import numpy as np
import pandapower as pp
import pytest
from nets import CONSTANT_POWER, assumes, behind_reactances, constant_power, radial

import pp_inertia as ppi

pytestmark = assumes


def first_rocof(net, **options):
    return ppi.simulate(net, 1, 200, model="full", duration_s=1, **options).summary.fastest_rocof_hz_per_s["none"]


def test_a_typical_load_draws_a_constant_current():
    net = radial(200)
    source, reactance = behind_reactances(net)
    voltage = before = net.res_bus.vm_pu[1]
    for _ in range(100):
        p_mw = 200 + 600 * voltage / before
        voltage = np.sqrt(source**2 / 2 + np.sqrt(source**4 / 4 - (reactance * p_mw) ** 2))
    assert first_rocof(net) == pytest.approx(50 * (p_mw - 600) / 10_000, rel=1e-4)


def test_its_reactive_power_is_that_of_a_shunt():
    loaded, shunted = radial(200), radial(200)
    loaded.load["q_mvar"] = 150
    pp.runpp(loaded, numba=False)
    pp.create_shunt(shunted, 1, 150 / loaded.res_bus.vm_pu[1] ** 2)
    assert first_rocof(loaded) == pytest.approx(first_rocof(shunted), rel=1e-6)


@pytest.mark.parametrize("zip_percent", [None, (100, 0, 0)])
def test_a_negative_load_holds_its_power(zip_percent):
    as_load, as_sgen = radial(200), radial(200)
    pp.create_load(as_load, 1, -100, -30)
    pp.create_sgen(as_sgen, 1, 100, 30)
    expected = first_rocof(as_sgen, zip_percent=zip_percent)
    assert first_rocof(as_load, zip_percent=zip_percent) == pytest.approx(expected, rel=1e-6)


def test_one_stated_share_leaves_the_other_loads_at_constant_power():
    net = radial(200)
    pp.create_load(net, 0, 0.0)
    net.load.loc[1, net.load.filter(like="const_z").columns] = 100.0
    assert first_rocof(net) == pytest.approx(first_rocof(net, zip_percent=CONSTANT_POWER), rel=1e-9)


@pytest.mark.parametrize(("code", "loads"), [(ppi.GridCode(0.7), "typical"), (constant_power(0.7), "zip_percent")])
def test_a_result_names_its_loads(code, loads):
    net = radial(200)
    ppi.create_event(net, 1, 200)
    ppi.create_offers(net, [0, 2], 9000, [1, 2])
    ppi.run_market(net, code)
    result = ppi.read_result(net)
    assert result.run["loads"] == loads
    assert any("typical loads" in note for note in result.notes) is (loads == "typical")
