"""Periods with networks of their own, each against its net as set up by hand."""

import copy
import json

import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING, assumes, ring

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CODE = ppi.GridCode(0.8, 49.2)


def offered():
    net = ring()
    ppi.create_offers(net, [11, 12, 13, 14, 11], 5000, [1.0, 1.3, 1.6, 1.1, 2.0], owner=list("ABCDE"))
    for bus, price in ((11, 5.0), (13, 9.0)):
        ppi.create_response_offer(net, bus, 300, price, 0.2, 0.8)
    return net


def line_out():
    net = ring()
    net.line.loc[0, "in_service"] = False
    return net


def other_units():
    """It has its buses in another order, a wind farm, other loads and its own events."""
    net = ring()
    net.bus = net.bus.iloc[::-1]
    net.gen.loc[2, ["in_service", "p_mw"]] = False, 0.0
    wind = pp.create_sgen(net, 13, ring().gen.p_mw[2], name="Wind")
    ppi.create_event(net, et="sgen", element=wind, name="wind trip")
    return net


def by_hand(tender, snapshot):
    net = copy.deepcopy(snapshot)
    for offer, row in tender.response.iterrows():
        ppi.create_response_offer(net, row["bus"], 300, 1.0, row["delay_s"], row["ramp_s"], index=offer)
    inertia = tender.offers.groupby("bus")["inertia_mws"].sum()
    return ppi.verify(net, tender.requirement, inertia, response_mw=tender.response["p_mw"].to_dict())


@pytest.fixture(scope="module")
def snapshots():
    return {"whole": ring(), "outage": line_out(), "<wind>": other_units()}


@pytest.fixture(scope="module")
def tender(snapshots):
    return ppi.run_tender(offered(), CODE, snapshots=snapshots, hours={"whole": 8000, "outage": 60, "<wind>": 700})


def test_each_snapshot_meets_the_code_with_the_awards(tender, snapshots):
    assert tender.periods["hours"].to_dict() == {"whole": 8000, "outage": 60, "<wind>": 700}
    for name, snapshot in snapshots.items():
        check = by_hand(tender, snapshot)
        assert check.met
        assert tender.periods.at[name, "room"] == pytest.approx(check.limits["room"].min(), abs=1e-5)
        assert tender.periods.at[name, "nadir_hz"] == pytest.approx(check.events["nadir_hz"].min(), abs=1e-5)
        assert tender.periods.at[name, "simulated_events"] == len(check.events)
    assert tender.limits["room"].min() == pytest.approx(0, abs=1e-5)


def test_the_report_has_the_events_limits_loads_and_losers(tender, tmp_path):
    ppi.write_report(tender, tmp_path / "tender.html")
    page = (tmp_path / "tender.html").read_text(encoding="utf-8")
    for text in ("wind trip", "N-1 in the others", "worst event for the nadir", "constant impedance", "would have won"):
        assert text in page
    assert ring().bus.at[11, "name"] in page
    assert "&lt;wind&gt;" in page
    assert "<wind>" not in page


@pytest.mark.parametrize("requirement", [CODE, ppi.Rocof(1.2)])
def test_a_line_s_column_equals_the_snapshot_without_it(requirement):
    commitment = pd.DataFrame({"line 0": [1, 0], "trafo 0" if len(ring().trafo) else "line 1": [1, 1]})
    switched = ppi.run_tender(offered(), requirement, in_service=commitment, payment="pay_as_bid")
    whole = ppi.run_tender(offered(), requirement, snapshots={0: ring(), 1: line_out()}, payment="pay_as_bid")
    assert switched.periods["worst_case_before"].nunique() == 2
    assert switched.periods["worst_case_before"].tolist() == pytest.approx(whole.periods["worst_case_before"].tolist())
    assert switched.offers["cost"].sum() == pytest.approx(whole.offers["cost"].sum(), rel=1e-5)

    schedule = ppi.run_schedule(offered(), requirement, in_service=commitment, payment="pay_as_bid")
    net = offered()
    net.line.loc[0, "in_service"] = False
    ppi.run_market(net, requirement, payment="pay_as_bid")
    assert schedule.periods.at[1, "cost"] == pytest.approx(net.res_inertia_owner["cost"].sum(), rel=1e-5)


@pytest.mark.parametrize("requirement", [CODE, ppi.Rocof(1.2)])
def test_snapshots_stand_beside_a_dispatch(requirement, tmp_path):
    times = pd.date_range("2030-01-01", periods=2, freq="h")
    dispatch = pd.DataFrame({"gen 1": [200.0, 220.0]}, times)
    arguments = {"p_mw": dispatch, "hours": {"outage": 10, "2030-01-01 01:00:00": 5}, "folder": tmp_path / "work"}
    tender = ppi.run_tender(offered(), requirement, snapshots={"outage": line_out()}, **arguments)
    assert tender.met
    assert tender.periods["hours"].to_dict() == {times[0]: 1, times[1]: 5, "outage": 10}
    ppi.save_tables(tender.tables(), tmp_path / "tender.xlsx")
    if requirement.simulated:
        assert by_hand(tender, line_out()).met
        again = ppi.run_tender(offered(), requirement, snapshots={"outage": line_out()}, **arguments)
        pd.testing.assert_frame_equal(again.limits, tender.limits)
        with pytest.raises(ppi.InputError, match="net.line of snapshot outage"):
            ppi.run_tender(offered(), requirement, snapshots={"outage": ring()}, **arguments)


def test_hours_weigh_a_shortfall():
    def bought(hours):
        arguments = {"snapshots": {"a": ring()}, "hours": hours, "shortfall_price_per_mws": 0.01}
        return ppi.run_tender(offered(), ppi.GridCode(0.8), **arguments).offers["inertia_mws"].sum()

    assert bought(1) == 0 < bought(1000)


def test_a_snapshot_that_cannot_be_simulated_does_not_stop_the_others():
    overloaded, unstable = ring(), ring()
    overloaded.load["p_mw"] *= 30
    unstable.gen["d_pu"] = -60.0
    snapshots = {"unstable": unstable, "sound": ring(), "overloaded": overloaded}
    tender = ppi.run_tender(offered(), CODE, snapshots=snapshots)
    assert not tender.met
    assert "(overloaded), for want of a power flow" in str(tender)
    assert "(unstable), where the grid is unstable before any event" in str(tender)
    assert any("In period unstable" in note and "swing ever further" in note for note in tender.notes)
    assert tender.offers["cost"].sum() == pytest.approx(ppi.run_tender(offered(), CODE).offers["cost"].sum(), rel=1e-5)
    with pytest.raises(ppi.InputError, match="No period can be simulated. In period unstable: .* swing ever further"):
        ppi.run_tender(offered(), CODE, snapshots={"unstable": unstable})


def test_an_offer_at_a_bus_that_a_snapshot_cuts_off_does_not_count_there():
    net, snapshot = offered(), ring()
    for each, connected in ((net, True), (snapshot, False)):
        pp.create_bus(each, each.bus.vn_kv[11], index=99)
        pp.create_line_from_parameters(each, 11, 99, 1, 0.01, 0.1, 0, 1, in_service=connected)
    ppi.create_offer(net, 99, 9000, 0.01)
    tender = ppi.run_tender(net, CODE, snapshots={"cut": snapshot})
    assert tender.met
    assert tender.offers["inertia_mws"].iloc[-1] == 0


def test_the_net_s_contracts_count_once_in_every_snapshot():
    net = offered()
    ppi.run_tender(net, CODE).add_to(net)
    again = ppi.run_tender(net, CODE, snapshots={"without": ring(), "with": copy.deepcopy(net)})
    assert again.owners["cost"].sum() == 0
    assert again.periods["room"].tolist() == pytest.approx([0, 0], abs=1e-5)


def test_files_are_periods_from_python_and_from_the_command_line(tmp_path):
    ppi.save_grid(line_out(), tmp_path / "outage.json")
    ppi.save_grid(offered(), tmp_path / "net.json")
    files = {"ring": f"{RING}.raw", "out": tmp_path / "outage.json"}
    tender = ppi.run_tender(offered(), CODE, snapshots=files)
    assert by_hand(tender, ring()).limits["room"].min() == pytest.approx(tender.periods.at["ring", "room"], abs=1e-5)
    with pytest.raises(ppi.InputError, match="Snapshot 'ring': ring.raw has no dynamic data"):
        ppi.run_tender(ppi.load_grid(tmp_path / "net.json"), CODE, snapshots=files)

    grid = [f"{RING}.raw", "--dyr", f"{RING}.dyr", "--offers", f"{RING}_bids.xlsx", "--response", f"{RING}_bids.xlsx"]
    periods = [
        "--snapshot",
        files["ring"],
        "--snapshot",
        f"out={files['out']}",
        "--hours",
        "ring=9",
        "--hours",
        "out=1",
    ]
    done = CliRunner().invoke(main, ["tender", *grid, *periods, "--rocof", "1", "--window", "0.5", "--json"])
    assert done.exit_code == 0, done.output
    assert [(each["time"], each["hours"]) for each in json.loads(done.stdout)["periods"]] == [("ring", 9), ("out", 1)]


def misfit(change):
    net = ring()
    change(net)
    return {"snapshots": {"odd": net}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: misfit(lambda net: pp.create_bus(net, 110, index=77)), "'odd': it has bus 77, which the net has not"),
        (lambda: misfit(lambda net: net.bus.drop(13, inplace=True)), "'odd': it lacks bus 13"),
        (lambda: misfit(lambda net: net.bus.update(pd.DataFrame({"vn_kv": {12: 1.0}}))), "rated voltage at bus 12"),
        (lambda: misfit(lambda net: net.update(f_hz=60.0)), "its f_hz is 60"),
        (lambda: {"snapshots": ring()}, "must name one or more"),
        (lambda: {"snapshots": {"a": 3}}, "Snapshot 'a': Expected a pandapower net"),
        (lambda: {"snapshots": {"a": ring(), "b": ring()}, "hours": {"a": 1}}, "no entry for snapshot 'b'"),
        (lambda: {"snapshots": {"a": ring()}, "hours": {"a": 1, "c": 1}}, "'c' is no period"),
        (lambda: {"snapshots": {"a": ring()}, "hours": {"a": -1}}, "hours of 'a'"),
        (lambda: {"p_mw": pd.DataFrame({"line 0": [1.0]})}, "a column for line 0"),
    ],
)
def test_what_does_not_fit_is_named(arguments, message):
    with pytest.raises(ppi.InputError, match=message):
        ppi.run_tender(offered(), CODE, **arguments())
