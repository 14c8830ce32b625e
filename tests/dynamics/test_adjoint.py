"""The adjoint against central differences of the simulation, with each kind of limit acting."""

import numpy as np
import pytest
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.clearing.formulation import formulate
from pp_inertia.market.simulated import Cuts, Query

pytestmark = assumes
SLOW_VALVE = "IEEEG1 0 0 20 0.1 0 0.2 0.02 -0.02 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0"
TIGHT_STABILISER = "IEEEST 1 0 0 0 0 0 0 0 0.15 0.03 0.15 0.03 10 10 15 0.01 -0.01"


def constraints_of(code):
    net = ring()
    net.gen.loc[0, ["governor", "stabiliser"]] = SLOW_VALVE, TIGHT_STABILISER
    net.gen.loc[2, "governor"] = f"TGOV1 0.05 0.5 {net.gen.p_mw[2] / net.gen.sn_mva[2] + 0.02} 0 2 6 0"
    ppi.create_event(net, et="gen", element=1)
    ppi.create_event(net, 13, 90)
    ppi.create_offers(net, [11, 14], 1, 1)
    ppi.create_response_offer(net, 12, 1, 1, 0.3, 1)
    ppi.create_response_offer(net, 15, 1, 1, 0.1, 4)
    return formulate(code.study(net, ModelOptions("machine", "ac")), code).constraints.limits


@pytest.mark.parametrize("scope", ["bus", "system"])
def test_gradients_equal_differences(scope):
    constraints = constraints_of(ppi.GridCode(0.45, 49.55, scope=scope))
    plan, asked = np.array([900.0, 400.0, 80.0, 70.0]), np.arange(4)  # the ramps exceed the second event
    (evaluation,) = constraints.evaluate([Query(plan, asked, Cuts.none(4))])
    highest = evaluation.cuts.take(evaluation.cuts.value == evaluation.inertia[evaluation.cuts.constraint])
    step = np.diag(1e-5 * plan)
    differences = (constraints.screen(plan + step, asked) - constraints.screen(plan - step, asked)).T / (2e-5 * plan)
    np.testing.assert_allclose(highest.gradient, differences, rtol=2e-4, atol=1e-5)

    simulator, window = constraints.simulator, constraints.window
    run = simulator.follow(constraints.disturbances, plan[:, None], window, 10, for_adjoint=True)
    for limit in ("governor", "valve", "stabiliser"):
        assert any(np.any(getattr(saturation, limit)) for saturation in run.saturations)
