"""Events that fail with nothing bought: cured where a purchase can, and otherwise set aside."""

import dataclasses
import json

import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import MACHINE, assumes

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CODE = ppi.GridCode(0.2, scope="system", zip_percent=(0, 100, 0))
FREQUENCY_ONLY = dataclasses.replace(CODE, buy_stability=False)


def two_towns(*offered_at):
    """Each town lies at the end of a long line, and collapses when its small machine trips. A step needs inertia."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 220)
    pp.create_gen(net, 0, 800, slack=True, **MACHINE | {"sn_mva": 8000})
    for bus, town in ((1, "north"), (2, "south")):
        pp.create_line_from_parameters(net, 0, bus, 230, 0, 0.3, 0, 3)
        pp.create_load(net, bus, 450, 60, name=town)
        ppi.create_event(net, et="gen", element=pp.create_gen(net, bus, 20, **MACHINE | {"sn_mva": 300}), name=town)
    ppi.create_event(net, 0, 400, name="step")
    ppi.create_offers(net, [0, 0], 20_000, [1.0, 1.2], owner=["Ash", "Box"])
    for bus in offered_at:
        ppi.create_offers(net, [bus, bus], 20_000, [5.0, 6.0], owner=[f"Cedar {bus}", f"Elm {bus}"])
    return net


def without(net, *names):
    net.inertia_event["in_service"] = ~net.inertia_event.name.isin(names)
    return net


def cleared(net, code=CODE, **options):
    ppi.run_market(net, code, **options)
    return ppi.read_result(net)


@pytest.mark.parametrize("price", [None, 1e4])
def test_what_no_purchase_cures_changes_no_award_and_no_payment(price):
    result = cleared(net := two_towns(1), shortfall_price_per_mws=price)
    reference = cleared(without(two_towns(1), "south"), shortfall_price_per_mws=price)
    assert result.events.set_aside.tolist() == [False, True, False]
    assert result.events.failure.fillna("").tolist() == ["", "voltage", ""]
    assert result.owners.payment.tolist() == pytest.approx(reference.owners.payment.tolist(), rel=1e-6)
    assert (result.met, reference.met) == (False, True)
    assert result.events.shortfall_mws.tolist() == [0, pytest.approx(50 * 20 / (2 * 0.2)), 0]
    assert ppi.verify(net).events.met.tolist() == [True, False, True]
    headline = str(result).splitlines()[0]
    assert "It is not met after 1 event: south." in headline
    assert "charged for each" not in str(result)
    assert "The market pays" in str(result)


def test_the_cost_of_stability_is_what_the_cures_add():
    both, frequency = cleared(two_towns(1, 2)), cleared(two_towns(1, 2), FREQUENCY_ONLY)
    step_alone = cleared(without(two_towns(1, 2), "north", "south"))
    assert both.met
    assert frequency.events.set_aside.tolist() == [True, True, False]
    assert frequency.owners.payment.tolist() == pytest.approx(step_alone.owners.payment.tolist(), rel=1e-6)
    added = both.summary.cost["market"] - frequency.summary.cost["market"]
    assert both.run["stability_cost"] == pytest.approx(added) != pytest.approx(0)
    assert frequency.run["stability_cost"] == 0
    assert f"{added:,.2f} cure events" in str(both)


def test_an_event_that_holds_but_cannot_meet_the_code_is_set_aside_too():
    net = without(two_towns(1), "south", "step")
    net.inertia_offer["capacity_mws"] = [0, 0, 1500, 1500]
    assert ppi.verify(net, CODE, {1: 3000}).events.failure.isna().all()
    result = cleared(net, CODE.with_limit(1e-4))
    assert result.events.set_aside.all()
    assert result.owners.payment.sum() == 0


def test_a_sound_event_that_the_offers_cannot_meet_is_still_refused():
    with pytest.raises(ppi.ClearingError, match="after event 'step'") as refusal:
        cleared(two_towns(), CODE.with_limit(0.05))
    assert "'north'" not in str(refusal.value)


def test_the_only_owner_of_a_cure_is_pivotal_and_the_message_names_the_way_out():
    net = two_towns(1)
    net.inertia_offer.loc[3, "owner"] = "Cedar 1"
    with pytest.raises(ppi.ClearingError, match="(?s)without 'Cedar 1'.*buy_stability=False"):
        cleared(net)


@pytest.mark.parametrize("events", [(), ("step",)], ids=["some", "all"])
def test_the_result_is_stored_reported_and_audited(events, tmp_path, few_false_bids):
    first = cleared(net := without(two_towns(), *events), FREQUENCY_ONLY)
    ppi.save_grid(net, tmp_path / "net.json")
    stored = ppi.load_grid(tmp_path / "net.json")
    assert ppi.read_result(stored).requirement == FREQUENCY_ONLY
    assert str(ppi.read_result(stored)) == str(first)
    ppi.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The grid code is not met" in page
    assert "Events that are set aside" in page
    assert ppi.audit_market(stored).bills.payment["vcg"] == pytest.approx(first.owners.payment.sum())


HOURS = pd.DataFrame({"north": [450.0, 200.0, 440.0], "south": [200.0, 200.0, 450.0]})


def test_a_schedule_sets_aside_period_by_period():
    periods = (schedule := ppi.run_schedule(two_towns(1), CODE, p_mw=HOURS, period="1h", workers=1)).periods
    assert periods.status.eq("cleared").all()
    assert periods.set_aside.tolist() == ["", "", "south"]
    assert (periods.stability_cost > 0).tolist() == [True, False, True]
    assert "It is not met in 1 period (2), after 'south'" in str(schedule)


def test_a_tender_sets_aside_one_case_and_cures_the_others():
    tender = ppi.run_tender(two_towns(1), CODE, p_mw=HOURS, workers=1)
    reference = ppi.run_tender(without(two_towns(1), "south"), CODE, p_mw=HOURS, workers=1)
    frequency = ppi.run_tender(two_towns(1), FREQUENCY_ONLY, p_mw=HOURS, workers=1)
    assert not tender.met
    assert tender.periods.set_aside.tolist() == ["", "", "south"]
    assert (tender.periods.shortfall_mws > 0).tolist() == [False, False, True]
    assert tender.owners.payment.tolist() == pytest.approx(reference.owners.payment.tolist(), rel=2e-3)
    assert frequency.periods.set_aside.tolist() == ["north", "", "north; south"]
    assert tender.run["stability_cost"] == pytest.approx(tender.owners.cost.sum() - frequency.owners.cost.sum())
    assert "It is not met in 1 period (2), after 'south'" in str(tender).splitlines()[0]


def test_an_hour_that_cannot_be_cured_leaves_the_same_event_cured_in_the_others():
    net = without(two_towns(1), "south")
    outage = pd.DataFrame({2: [1.0, 1.0, 0.0], 3: [1.0, 1.0, 0.0]})
    tender = ppi.run_tender(net, CODE, p_mw=HOURS, availability=outage, workers=1)
    assert tender.periods.set_aside.tolist() == ["", "", "north"]
    assert tender.offers.inertia_mws[2] > 0


def test_a_period_without_a_power_flow_is_not_met_and_stops_no_other():
    hours = HOURS.assign(north=[200.0, 2000.0, 200.0], south=200.0)
    tender = ppi.run_tender(two_towns(), CODE, p_mw=hours, workers=1)
    assert not tender.met
    assert (tender.periods.shortfall_mws > 0).tolist() == [False, True, False]
    assert "It is not met in 1 period (1), for want of a power flow" in str(tender)
    assert tender.offers.inertia_mws.sum() > 0
    schedule = ppi.run_schedule(two_towns(), CODE, p_mw=hours, period="1h", workers=1)
    assert schedule.periods.status.tolist() == ["cleared", "invalid", "cleared"]


@pytest.mark.parametrize("command", ["clear", "tender", "schedule"])
def test_a_command_writes_its_result_and_exits_with_3(command, tmp_path):
    ppi.save_grid(two_towns(1, 2), tmp_path / "net.json")
    HOURS.set_axis(pd.date_range("2030-01-01", periods=3, freq="h")).to_csv(tmp_path / "hours.csv")
    arguments = [command, str(tmp_path / "net.json"), "--rocof", "0.2", "--window", "0.5", "--scope", "system"]
    arguments += ["--zip", "0", "100", "0", "--no-buy-stability", "--report", tmp_path / "report.html"]
    arguments += [] if command == "clear" else ["--p-mw", tmp_path / "hours.csv", "--workers", "1"]
    printed = CliRunner().invoke(main, arguments)
    assert printed.exit_code == 3, printed.output
    assert "It is not met" in printed.stdout
    assert "north" in (tmp_path / "report.html").read_text(encoding="utf-8")
    as_json = CliRunner().invoke(main, [*arguments, "--json"])
    assert as_json.exit_code == 3
    assert json.loads(as_json.stdout).get("met") is not True


def test_a_local_failure_is_told_from_one_of_the_grid():
    net = two_towns()
    pp.create_load(net, 0, 5000)
    net.gen.loc[0, ["p_mw", "sn_mva"]] = 5800, 50_000
    net.load.loc[0, ["p_mw", "q_mvar"]] = 45, 6
    net.gen.loc[1, "p_mw"] = 2
    net.line.loc[0, "length_km"] = 2300
    check = ppi.verify(net, CODE)
    assert check.events.failure_scope.tolist() == ["local", "grid", None]
    assert check.events.failure_mw[:2].tolist() == pytest.approx([45, 450])
    assert "The grid is unstable after 1 event. That is 'south'" in str(check)
    assert "local when the run ends, at three buses or fewer. That is 'north'" in str(check)
    assert "which concerns 45 MW" in str(check)
