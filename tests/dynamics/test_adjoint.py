"""The adjoint against central differences of the simulation, with each kind of limit acting."""

import numpy as np
import pytest
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.clearing.formulation import formulate
from pp_inertia.dae import batch
from pp_inertia.market.simulated import Cuts, Query

pytestmark = assumes
PLAN = np.array([900.0, 400.0, 80.0, 70.0])
"""Its ramps exceed the second event."""


def constraints_of(code, rate=0.02, output=0.01, room=0.02, headroom_mw=4):
    net = ring()
    net.gen.loc[0, ["governor", "stabiliser"]] = (
        f"IEEEG1 0 0 20 0.1 0 0.2 {rate} -{rate} 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0",
        f"IEEEST 1 0 0 0 0 0 0 0 0.15 0.03 0.15 0.03 10 10 15 {output} -{output}",
    )
    net.gen.loc[2, "governor"] = f"TGOV1 0.05 0.5 {net.gen.p_mw[2] / net.gen.sn_mva[2] + room} 0 2 6 0"
    ppi.create_event(net, et="gen", element=1)
    ppi.create_event(net, 13, 90)
    ppi.create_offers(net, [11, 14], 1, 1, headroom_mw=[np.nan, headroom_mw])
    ppi.create_response_offer(net, 12, 1, 1, 0.3, 1)
    ppi.create_response_offer(net, 15, 1, 1, 0.1, 4)
    return formulate(code.study(net, ModelOptions("machine", "ac")), code).constraints.limits


@pytest.mark.parametrize("scope", ["bus", "system"])
def test_gradients_equal_differences(scope, monkeypatch):
    monkeypatch.setattr(batch, "TOLERANCE", 1e-11)  # Such small differences would show what the iteration leaves.
    constraints = constraints_of(ppi.GridCode(0.45, 49.55, scope=scope))
    plan, asked = PLAN, np.arange(4)
    (evaluation,) = constraints.evaluate([Query(plan, asked, Cuts.none(4))])
    highest = evaluation.cuts.take(evaluation.cuts.value == evaluation.inertia[evaluation.cuts.constraint])
    step = np.diag(1e-5 * plan)
    differences = (constraints.screen(plan + step, asked) - constraints.screen(plan - step, asked)).T / (2e-5 * plan)
    np.testing.assert_allclose(highest.gradient, differences, rtol=2e-4, atol=1e-5)


def test_each_limit_acts_in_those_runs():
    def figures(**changes):
        return constraints_of(ppi.GridCode(0.45, 49.55), **changes).screen(PLAN[None], np.arange(4))

    limited = figures()
    for lifted in ({"rate": 9}, {"output": 9}, {"room": 9}, {"headroom_mw": 999}):
        assert not np.allclose(figures(**lifted), limited, rtol=1e-3), lifted
