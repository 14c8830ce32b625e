"""Under a grid code, a slack's given output is the power flow's, or the period says that it is not."""

import re

import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.inputs import read_inputs
from pp_inertia.periods.read import read_operating_points
from pp_inertia.results.record import Terms

pytestmark = assumes
CODE = ppi.GridCode(50)
LOADS = {"load 0": 380, "load 1": 420, "load 2": 260, "load 3": 150}
NOTE = re.compile(r"\((\w+ \d)\) is given (\S+) MW, but as a slack it feeds in (\S+) MW")


@pytest.fixture
def net():
    net = ring()
    ppi.create_event(net, 13, 100)
    ppi.create_offer(net, 13, 1000, 1.0)
    return net


def period(net, given, code=CODE):
    """Each unit's output in the period's model, and the notes."""
    inputs = read_inputs(net, {"p_mw": pd.DataFrame([given])}, Reading(None, None, None), "1h", None, None)
    study = read_operating_points(net, Terms.of(code), inputs).study_of(inputs.row(0))
    return dict(zip(study.model.units.label, study.model.units.p_mw, strict=True)), " ".join(study.notes)


def missed(note):
    """By unit, the given and the actual MW."""
    return {unit: [float(mw.replace(",", "")) for mw in figures] for unit, *figures in NOTE.findall(note)}


def second_ext_grid(net):
    pp.create_ext_grid(net, 2, 1.02, -1.4, name="second", sn_mva=600.0, h_s=4.0)
    net.gen.loc[0, "in_service"] = False


def test_loads_make_room_for_the_losses_too(net):
    output, note = period(net, {"ext_grid 0": 300, "load 0": 400})
    assert output["ext_grid 0"] == pytest.approx(300, rel=1e-3)
    assert output["load 0"] == -400
    assert missed(note) == {}


def test_with_a_column_for_every_load_the_period_says_what_the_slack_feeds_in(net):
    schedule = ppi.run_schedule(net, CODE, p_mw=pd.DataFrame([{"ext_grid 0": 300} | LOADS]), workers=1)
    pp.runpp(net, numba=False)
    status, note = schedule.periods.loc[0, ["status", "note"]]
    assert status == "cleared"
    assert missed(note) == {"ext_grid 0": pytest.approx([300, net.res_ext_grid.p_mw[0]], rel=1e-5)}
    assert "Drop the column of a load" in note


def test_columns_that_balance_need_no_note(net):
    pp.runpp(net, numba=False)
    _, note = period(net, {"ext_grid 0": round(net.res_ext_grid.p_mw[0], 1)} | LOADS)
    assert missed(note) == {}


def test_loads_do_not_change_their_sign(net):
    output, note = period(net, {"ext_grid 0": 10, "load 0": 380, "load 1": 420})
    assert output["load 2"] == -260
    assert missed(note) == {"ext_grid 0": pytest.approx([10, output["ext_grid 0"]], rel=1e-5)}
    assert "change their sign" in note


@pytest.mark.parametrize("given", [{"gen 0": 250}, {"gen 0": 250, "ext_grid 0": 400}])
def test_a_slack_gen_leaves_the_balance_to_another_slack(net, given):
    net.gen.loc[0, "slack"] = True
    output, note = period(net, given)
    assert {unit: output[unit] for unit in given} == pytest.approx(given, rel=1e-3)
    assert missed(note) == {}
    assert net.gen.slack[0]


@pytest.mark.parametrize("given", [{"ext_grid 1": 100}, {"ext_grid 0": 600, "ext_grid 1": 100}])
def test_each_of_several_slacks_that_misses_is_named(net, given):
    second_ext_grid(net)
    output, note = period(net, given)
    assert missed(note) == {unit: pytest.approx([mw, output[unit]], rel=1e-5) for unit, mw in given.items()}
    assert "shares the balance" in note


def test_a_distributed_slack_is_named(net):
    pp.set_user_pf_options(net, distributed_slack=True)
    net.gen.loc[0, "slack_weight"] = 1.0
    output, note = period(net, {"gen 0": 250})
    assert missed(note) == {"gen 0": pytest.approx([250, output["gen 0"]], rel=1e-5)}


def test_a_slack_that_is_off_needs_no_note(net):
    second_ext_grid(net)
    net.ext_grid.loc[1, "in_service"] = False
    _, note = period(net, {"ext_grid 1": 100})
    assert missed(note) == {}


def test_without_a_power_flow_the_note_gives_the_balance_with_the_cases_losses(net):
    net.load["q_mvar"] = 1e5
    _, note = period(net, {"ext_grid 0": 300} | LOADS, ppi.GridCode(1, linear=True))
    balance_mw = sum(LOADS.values()) - net.gen.p_mw.sum() + net.ext_grid.losses_mw[0]
    assert missed(note) == {"ext_grid 0": [300, pytest.approx(balance_mw, abs=1e-3)]}
