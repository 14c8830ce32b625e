"""A requirement, a product and a measure from outside the package clear a market, a schedule and a tender."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.constraints.criteria import of_events
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.dynamics.blocks import Follower
from pp_inertia.dynamics.equipment import Scaled
from pp_inertia.dynamics.measures import Measure
from pp_inertia.requirements import KINDS
from pp_inertia.requirements.base import Requirement
from pp_inertia.security.evaluator import Procedure

pytestmark = assumes


class Droop(Product):
    name = "droop"
    title = "Fast droop"
    unit = "mw_per_hz"
    symbol = "MW/Hz"

    def equipment(self, full, points, terms, device):
        return Scaled([Follower(point, 1.0) for point in points.tolist()])


class FinalDepth(Measure):
    name = "final"
    title = "final depth"
    column = "final_{}_hz"

    def course(self, signal, timeline):
        return -signal[-1:]

    def weights(self, signal, timeline, instant):
        return -np.eye(len(signal))[-1]

    def words(self, figure, f_hz, bus):
        return f"{figure:.3f} Hz"


@dataclass(frozen=True)
class Recovery(Requirement):
    depth_hz: float

    simulated = True
    default_model = "machine"
    default_linearise = "ac"
    products = (INERTIA, Droop())

    @property
    def limit(self):
        return self.depth_hz

    def with_limit(self, limit):
        return replace(self, depth_hz=limit)

    def unbounded(self):
        return self

    def criteria(self, study):
        return of_events(study)

    def constraints(self, study, shortfall_price):
        measures = [FinalDepth(self.depth_hz)]
        return SimulatedConstraints(study, Procedure(measures, 0.5, None, at_buses=False), margin=0.0, rocof_limit=None)


RECOVERY = Recovery(0.2)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(KINDS, "Recovery", Recovery)


@pytest.fixture
def net():
    """Two owners offer the same thing at 2 and at 3."""
    net = ring()
    ppi.create_event(net, et="gen", element=1, name="hydro")
    ppi.create_offer(net, 12, 100, 50.0, owner="Elm")
    net["droop_offer"] = pd.DataFrame(
        {"owner": ["Ash", "Oak"], "bus": 12, "capacity_mw_per_hz": 2000.0, "price_per_mw_per_hz": [2.0, 3.0]}
    )
    return net


def final_depth_hz(net):
    """By `verify`, which knows nothing of the measure."""
    return 50 - ppi.verify(net, ppi.GridCode(rocof_hz_per_s=10), duration_s=120).frequency_hz.centre.iloc[-1]


def test_a_market_buys_the_least_that_does_and_pays_the_second_price(net, tmp_path):
    assert final_depth_hz(net) > 0.22
    ppi.run_market(net, RECOVERY)
    result = ppi.read_result(net)
    award = result.products["droop"].droop_mw_per_hz
    assert result.met
    assert award[1] == 0
    assert result.owners.payment["Ash"] == pytest.approx(3 * award[0], rel=1e-4)
    assert result.events.final_after_hz[0] == pytest.approx(0.2, abs=1e-5)
    assert "MW/Hz" in str(result)
    ppi.write_report(net, tmp_path / "report.html")
    assert "Fast droop" in (tmp_path / "report.html").read_text()
    assert final_depth_hz(net) == pytest.approx(0.2, abs=5e-4)


def test_a_schedule_buys_for_each_period_and_a_tender_for_the_worst(net, tmp_path):
    dispatch = pd.DataFrame({net.gen.name[1]: net.gen.p_mw[1] * np.array([0.9, 1.0])})
    schedule = ppi.run_schedule(net, RECOVERY, p_mw=dispatch, folder=tmp_path / "schedule")
    tender = ppi.run_tender(net, RECOVERY, p_mw=dispatch)
    ppi.run_market(net, RECOVERY)
    award = net.res_droop_offer.droop_mw_per_hz[0]
    by_period = schedule.periods.droop_mw_per_hz
    assert 0 < by_period[0] < by_period[1] == pytest.approx(award, rel=1e-4)
    assert schedule.products["droop"].groupby("time").droop_mw_per_hz.sum().tolist() == by_period.tolist()
    assert tender.met
    assert tender.products["droop"].droop_mw_per_hz.tolist() == pytest.approx([award, 0], rel=1e-4)
    assert tender.owners.payment["Ash"] == pytest.approx(3 * award, rel=1e-4)
    assert tender.drivers.time.tolist() == [1]
