"""Rough steps against precise ones, and the runs that are repeated because their verdict is close."""

import numpy as np
import pytest
from nets import assumes, constant_power, radial, ring

import pp_inertia as ppi
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.analysis.runs import Runs
from pp_inertia.clearing.formulation import formulate
from pp_inertia.dynamics import precision, simulator
from pp_inertia.dynamics.timeline import Precision

pytestmark = assumes
FIGURES = ["rocof_hz_per_s", "nadir_hz", "steady_state_hz"]


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(precision, "LARGE_POINTS", 0)


def precisely(net, code):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulator, "first_precision", lambda _: Precision.FULL)
        return ppi.verify(net, code).events


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("make", [ring, lambda: ppi.windy_case39(dynamic=True)])
def test_rough_figures_lie_within_the_band_that_counts_as_close(make):
    net = make()
    code = ppi.GridCode(9.0)
    rough, precise = ppi.verify(net, code).events, precisely(net, code)
    assert not rough[FIGURES].equals(precise[FIGURES])
    assert rough["failure"].equals(precise["failure"])
    np.testing.assert_allclose(rough[FIGURES], precise[FIGURES], atol=precision.CLOSE_HZ / 2)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("factor", [1 - 1e-6, 1 + 1e-6])
def test_a_close_verdict_is_that_of_precise_steps(factor):
    net = ring()
    precise = precisely(net, ppi.GridCode(9.0))
    event = precise["rocof_hz_per_s"].idxmax()
    depth = net.f_hz - precise["nadir_hz"][event]
    for code in (ppi.GridCode(factor * precise["rocof_hz_per_s"][event]), ppi.GridCode(None, 50 - factor * depth)):
        assert ppi.verify(net, code).events["met"][event] == (factor > 1)


@pytest.mark.usefixtures("as_if_large")
def test_a_failure_is_that_of_precise_steps():
    net = radial(km=300)
    code = constant_power(9.0)
    found, precise = ppi.verify(net, code).events, precisely(net, code)
    assert found["failure"].notna().any()
    assert found["note"].equals(precise["note"])


def test_the_trace_is_simulated_only_when_it_is_read(monkeypatch):
    calls = []
    traced = Runs.frequency_hz
    monkeypatch.setattr(Runs, "frequency_hz", lambda *arguments: calls.append(1) or traced(*arguments))
    check = ppi.verify(ring(), ppi.GridCode(1.0))
    assert not calls
    assert check.frequency_hz is check.frequency_hz
    assert calls == [1]


def test_a_scan_stops_at_each_site_s_capacity():
    net = ring()
    ppi.create_offers(net, [11, 14], 1, 1)
    code = ppi.GridCode(0.3)
    limits = formulate(code.study(net, ModelOptions("machine", "ac")), code).constraints.limits
    worst = int((limits.check(np.zeros((1, 2)))[0] / limits.required).argmin())
    whole = limits.scan(worst, np.full(2, np.inf))
    sizes = np.sort(whole.size[whole.site == 0])
    limited = limits.scan(worst, np.array([sizes[2] * 0.99, 0.0]))
    assert limited.site.tolist() == [0, 0, 0]
    assert np.sort(limited.size).tolist() == sizes[:3].tolist()
