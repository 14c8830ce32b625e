"""Periods that are solved and compiled together, against each period's own net in runpp and in `verify`."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.inputs import read_inputs
from pp_inertia.periods.read import read_operating_points
from pp_inertia.results.record import Terms

pytestmark = assumes
CODE = ppi.GridCode(50, 47)
HOURS = 4


def twins(net):
    """Units that share a bus, with and without reactive limits, and at the slack's bus too."""
    pp.create_gen(net, 3, 40, net.gen.vm_pu[1], sn_mva=90, min_q_mvar=-20, max_q_mvar=50, name="twin")
    pp.create_gen(net, 1, 30, net.ext_grid.vm_pu[0], sn_mva=90, name="beside the slack")
    pp.create_gen(net, 1, 20, net.ext_grid.vm_pu[0], sn_mva=200, slack=True, slack_weight=0.5, name="second slack")


def zip_loads(net):
    for column in net.load.filter(like="const_"):
        net.load[column] = [30.0, 0.0, 20.0, 10.0]
    pp.create_sgen(net, 13, 30, 5, name="wind", type="WT")


def other_elements(net):
    pp.create_motor(net, 14, 20, 0.85, name="pump", inertia_mws=30)
    pp.create_storage(net, 12, 10, 50, q_mvar=4, sn_mva=30, h_s=3, name="battery")
    pp.create_ward(net, 12, -30, 4, 8, 3)
    pp.create_xward(net, 14, 10, 2, 3, 1, 1, 200, 1.0)
    pp.create_bus(net, 400, in_service=False)
    net.load["damping_percent_per_hz"] = 2.0


def dc_line(net):
    pp.create_dcline(net, 12, 14, 60, 2, 1, 1.0, 1.0, min_q_from_mvar=-400, max_q_from_mvar=400, name="link")


def rated_converter(net):
    """It reaches its rating in some hours."""
    pp.create_gen(net, 21, 25, 0.99, sn_mva=32, type="PV", name="solar")


def svc(net):
    pp.create_svc(net, 13, 100, -400, 1.0, 140)


def reactive_limits(net):
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -20.0, 25.0
    pp.set_user_pf_options(net, enforce_q_lims=True)


def shared_slack(net):
    net.gen["slack_weight"] = 0.5
    pp.set_user_pf_options(net, distributed_slack=True)


def unrated(net):
    net.gen.loc[2, ["sn_mva", "max_p_mw", "min_p_mw"]] = np.nan


def pumping(net):
    """Its dispatch changes sign."""
    pp.create_gen(net, 15, -30, 1.0, sn_mva=120, h_s=4, type="hydro", name="pumped")


def split(net):
    ppi.create_n1_events(net)
    ppi.create_split(net, [3, 4, 13, 14])
    ppi.create_event(net, et="load", element=1)


def controls(net):
    """Exciters and governors whose values at rest are not linear in the operating point."""
    net.gen.loc[:2, "exciter"] = [
        "ESAC1A 0 0 0 400 0.02 14.5 -14.5 0.8 0.03 1 0.2 0.38 1 3.14 0.03 4.18 0.1 6 -5",
        "ESST3A 0 0.2 -0.2 8 1 10 200 0 10 -10 1 6.15 0 6.9 0.2 0.081 5.8 0 0.4 1 0",
        "IEEET1 0 50 0.06 1 -1 0 0.5 0.08 1 0 2.3 0.1 3.1 0.33",
    ]
    net.gen.loc[0, "governor"] = (
        "WSIEG1 0 0 20 0.1 0 0.2 0.1 -0.1 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0 0 0 0 0.4 0.6 0.5 0.75 0.6 0.85 0 0 0 0 0"
    )
    net.gen.loc[2, "baseload"] = 1


def tables_for(net):
    """Each unit's power varies. One gen and one load are off in an hour each, and a DC line turns round."""
    random = np.random.default_rng(0)
    rows = [(et, index) for et in ("gen", "sgen", "storage") for index in net[et].index] + [("load", net.load.index[0])]
    p_mw = {f"{et} {index}": net[et].p_mw[index] * random.uniform(0.8, 1.05, HOURS) for et, index in rows}
    for index in net.gen.index[net.gen.p_mw < 0]:
        p_mw[f"gen {index}"] = [-30, 40, -20, 25]
    if len(net.dcline):
        p_mw["dcline 0"] = [60, -40, 20, 80]
    if len(net.motor):
        p_mw["motor 0"] = [20, 10, 25, 5]
    in_service = {f"gen {net.gen.index[-1]}": [1, 1, 0, 1], f"load {net.load.index[-1]}": [1, 1, 1, 0]}
    return {"p_mw": pd.DataFrame(p_mw), "in_service": pd.DataFrame(in_service)}


def points_of(net, tables):
    inputs = read_inputs(net, tables, Reading(None, None, None), "1h", None, None)
    return read_operating_points(net, Terms.of(CODE), inputs), [inputs.row(hour) for hour in range(HOURS)]


CHANGES = [twins, zip_loads, other_elements, dc_line, rated_converter, svc, reactive_limits, shared_slack, unrated]
CHANGES += [pumping, split, controls]


@pytest.mark.parametrize("change", CHANGES)
def test_each_period_is_simulated_as_its_own_net_is(change):
    net = ring()
    change(net)
    tables = tables_for(net)
    periods = ppi.run_tender(net, CODE, **tables, period="1h", shortfall_price_per_mws=1, workers=1).periods
    points, rows = points_of(net, tables)
    for (_, period), row, study in zip(periods.iterrows(), rows, points.studies(rows), strict=True):
        alone = CODE.study(points.net_in(row), points.terms.options)
        np.testing.assert_allclose(study.model.flow.voltage, alone.model.flow.voltage, atol=1e-8)
        np.testing.assert_allclose(study.model.flow.unit_mva, alone.model.flow.unit_mva, atol=1e-5)
        assert {key: end.power for key, end in study.full.terminals.items()} == pytest.approx(
            {key: end.power for key, end in alone.full.terminals.items()}, abs=1e-5
        )
        assert [note for note in study.notes if "as a slack" not in note] == alone.notes
        events = ppi.verify(points.net_in(row), CODE).events.dropna(subset="met")
        counted = events[events.failure.isna()]
        assert period.simulated_events == len(events)
        assert period.worst_case == pytest.approx(counted.rocof_hz_per_s.max(), rel=1e-6)
        assert period.room == pytest.approx(1 - (50 - counted.nadir_hz.min()) / 3, abs=1e-6) or period.room < -1


@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case118", "case300"])
def test_the_power_flows_of_pandapowers_cases_need_runpp_only_once(name, monkeypatch):
    net = getattr(pn, name)()
    gens = net.gen.index[net.gen.p_mw > 0]
    factors = np.random.default_rng(0).uniform(0.99, 1.01, (HOURS, len(gens)))
    points, rows = points_of(
        net, {"p_mw": pd.DataFrame(factors * net.gen.p_mw[gens].to_numpy(), columns=[f"gen {at}" for at in gens])}
    )
    calls, runpp = [], pp.runpp
    monkeypatch.setattr(pp, "runpp", lambda *arguments, **options: calls.append(runpp(*arguments, **options)))
    studies = points.studies(rows)
    assert len(calls) == 1
    last = points.net_in(rows[-1])
    runpp(last, numba=False, calculate_voltage_angles=True)
    flow = studies[-1].model.flow
    np.testing.assert_allclose(flow.topology.voltage, last.res_bus.vm_pu, atol=1e-8)
    np.testing.assert_allclose(flow.unit_mva[: len(net.gen)].imag, last.res_gen.q_mvar, atol=1e-5)
