"""A tender under a grid code, judged by `verify` on each period's own net."""

import copy
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from nets import assumes, ring
from scipy.optimize import brentq

import pp_inertia as ppi
from pp_inertia.security.jobs import Worker
from pp_inertia.tender.findings import period_notes

pytestmark = assumes
CODE = ppi.GridCode(0.45, 49.55)


@pytest.fixture
def net():
    net = ring()
    ppi.create_event(net, et="gen", element=1, name="hydro")
    ppi.create_offers(net, [11, 12, 13, 14], 2500, [1.0, 1.2, 1.5, 0.9], owner=list("ABCD"))
    for bus, price, owner in ((12, 20, "B"), (13, 24, "C"), (15, 26, "E")):
        ppi.create_response_offer(net, bus, 90, price, 0.3, 1, owner)
    return net


@pytest.mark.parametrize("p_mw", [None, pd.DataFrame({"gen 1": [220.0, 220.0]})], ids=["no table", "equal periods"])
def test_one_period_is_the_market(net, p_mw):
    tender = ppi.run_tender(net, CODE, p_mw=p_mw)
    ppi.run_market(net, CODE)
    summary, period = net.res_inertia_summary, tender.periods.iloc[-1]
    assert tender.met
    assert period.worst_case == pytest.approx(summary.worst_case["market"])
    assert period.worst_case_before == pytest.approx(summary.worst_case["none"])
    assert period.inertia_mws == pytest.approx(summary.inertia_mws["market"])
    assert tender.owners.payment.tolist() == pytest.approx(net.res_inertia_owner.payment.tolist(), rel=1e-6)
    assert tender.response.p_mw.tolist() == pytest.approx(net.res_response_offer.p_mw.tolist(), rel=1e-6)


def test_every_period_meets_the_code_and_one_has_no_room(net, tmp_path):
    outputs = net.gen.p_mw[1] * np.array([0.8, 1.05, 1.0])
    tender = ppi.run_tender(net, CODE, p_mw=pd.DataFrame({net.gen.name[1]: outputs}))
    inertia = tender.offers.groupby("bus").inertia_mws.sum()

    def met(output, share):
        period = copy.deepcopy(net)
        period.gen.loc[1, "p_mw"] = output
        return ppi.verify(period, CODE, inertia * share, response_mw=tender.response.p_mw * share).met

    assert tender.met
    assert [met(output, 1.0) for output in outputs] == [True, True, True]
    assert [met(output, 0.99) for output in outputs] == [True, False, True]
    assert set(tender.drivers.time) == {1}
    assert "That is for inertia alone" in str(tender)
    ppi.write_report(tender, tmp_path / "tender.html")
    assert "Fast response" in (tmp_path / "tender.html").read_text()


def test_contracts_in_the_net_are_simulated_as_they_were_awarded(net, tmp_path):
    """With a device of its own, a condenser, a trigger, and a headroom that two products share."""
    code = ppi.GridCode(0.42, 49.55, device=ppi.Device(x_pu=0.1, lagged=0.5, p_max_pu=0.1))
    ppi.create_offer(net, 13, 500, 0.1, technology="condenser", sn_mva=100, owner="F")
    ppi.create_offer(net, 12, 900, 0.1, owner="G", converter="battery", headroom_mw=25)
    ppi.create_response_offer(net, 12, 10, 1, 0, 0.2, "G", converter="battery", trigger_hz=49.9, duration_s=9)
    tender = ppi.run_tender(net, code, payment="pay_as_bid")
    cleared = copy.deepcopy(net)
    ppi.run_market(cleared, code, payment="pay_as_bid")
    sgens = tender.add_to(net)
    ppi.save_grid(net, tmp_path / "contracted.json")
    contracted = ppi.load_grid(tmp_path / "contracted.json")
    assert contracted.sgen.type[sgens[4]] == "condenser"
    figures = ["rocof_hz_per_s", "nadir_hz", "steady_state_hz"]
    found = ppi.verify(contracted, ppi.GridCode(0.42, 49.55))
    assert found.met
    assert found.events[figures].to_numpy() == pytest.approx(ppi.verify(cleared).events[figures].to_numpy(), rel=1e-7)
    ppi.run_market(contracted, code)
    assert contracted.res_inertia_summary.cost["market"] == 0
    with pytest.raises(ppi.InputError, match="added before"):
        tender.add_to(net)


def in_period(net, p_mw):
    period = copy.deepcopy(net)
    for name, mw in p_mw.items():
        for table in (period.gen, period.load):
            table.loc[table.name == name, "p_mw"] = mw
    return period


def test_whole_plants_and_payments_equal_enumeration_by_verify():
    net, code = ring(), ppi.GridCode(0.4)
    ppi.create_event(net, et="gen", element=1)
    ppi.create_event(net, et="gen", element=2)
    buses, sizes, asks = np.array([11, 12, 13, 14]), np.array([3000, 2200, 1500, 2600]), np.array([9, 8, 7, 10])
    ppi.create_offers(net, buses, sizes, 0, min_mws=sizes, fixed_price=asks, owner=list("ABCD"))
    dispatch = pd.DataFrame({"unit 1 at 3": [215, 100, 150], "unit 1 at 4": [60, 225, 150]})
    tender = ppi.run_tender(net, code, p_mw=dispatch)
    periods = [in_period(net, row) for _, row in dispatch.iterrows()]
    subsets = [np.array(each) for each in product([False, True], repeat=4)]
    enough = [
        each
        for each in subsets
        if all(ppi.verify(n, code, dict(zip(buses, sizes * each, strict=True))).met for n in periods)
    ]
    best = min(enough, key=asks.__matmul__)
    without = np.array([min(asks @ each for each in enough if not each[owner]) for owner in range(4)])
    assert 1 < len(enough) < 15
    assert tender.offers.inertia_mws.tolist() == (sizes * best).tolist()
    assert tender.owners.payment.tolist() == pytest.approx(best * (without - asks @ best + asks))


def test_each_side_of_a_split_buys_for_itself():
    net, code = ring(), ppi.GridCode(0.35, scope="system")
    ppi.create_split(net, [3, 4, 13, 14], name="east")
    ppi.create_offers(net, [11, 13, 14], 9000, [0.1, 1.0, 1.5], owner=list("ABC"))
    tender = ppi.run_tender(net, code, p_mw=pd.DataFrame({"load 13 1": [380, 420]}))
    ppi.run_market(net, code)
    events = ppi.verify(net).events
    assert events.p_mw.tolist() == pytest.approx([101, -101], abs=2)
    assert events.centre_rocof_hz_per_s[0] == pytest.approx(0.35, rel=1e-4)
    assert (net.res_inertia_offer.inertia_mws > 0).tolist() == [False, True, False]
    assert tender.offers.payment.tolist() == pytest.approx(net.res_inertia_offer.payment.tolist(), rel=1e-3)
    assert tender.drivers.constraint.tolist() == ["the RoCoF of event 'east, side of bus 3'"]


def test_a_side_without_a_source_is_lost_with_what_it_would_need():
    net = ring()
    ppi.create_split(net, [21])
    with pytest.warns(ppi.InertiaWarning, match=r"is lost.*3,750 MW·s for a RoCoF of 1 Hz/s, and 150.0 MW of upward"):
        ppi.run_market(net, ppi.GridCode(1))
    assert net.res_inertia_event.set_aside.tolist() == [True, False]
    assert not ppi.read_result(net).met


def test_a_period_whose_power_flow_fails_is_named_and_one_without_a_slack_gets_one(net):
    tables = {
        "p_mw": pd.DataFrame({"load 21 1": [150, 2000, 150]}),
        "in_service": pd.DataFrame({"ext_grid 0": [1, 1, 0]}),
    }
    tender = ppi.run_tender(net, ppi.GridCode(2, linear=True), **tables)
    assert [note[:35] for note in tender.notes if "power flow" in note] == ["In period 1: There is no power flow"]
    with pytest.raises(ppi.InputError, match="In period 1: .*runpp failed"):
        ppi.run_tender(net, ppi.GridCode(2), **tables, strict=True)


@pytest.fixture
def many():
    """Hours enough for three jobs. In hour 17 the event is small, but the steam units are full."""
    outputs = np.random.default_rng(0).uniform([80, 330], [220, 370], (520, 2))
    outputs[17] = 170, 599
    return pd.DataFrame(outputs, columns=["unit 1 at 3", "unit 1 at 2"])


def test_every_period_is_simulated_as_verify_does_it(net, many):
    tender = ppi.run_tender(net, CODE, p_mw=many, payment="pay_as_bid")
    periods = tender.periods
    assert (periods.simulated_events == 1).all()
    assert set(periods.ground) == {"every event was simulated"}
    chosen = [17, periods.room.idxmin(), *range(0, 520, 65)]
    before = [ppi.verify(in_period(net, many.loc[hour]), CODE).events.rocof_hz_per_s[0] for hour in chosen]
    tender.add_to(net)
    room = [ppi.verify(in_period(net, many.loc[hour]), CODE).limits.room.min() for hour in chosen]
    assert periods.worst_case_before[chosen].tolist() == pytest.approx(before, rel=1e-7)
    assert periods.room[chosen].tolist() == pytest.approx(room, abs=1e-7)
    assert 0 <= min(room) < 1e-4


def test_a_period_that_only_the_awards_leave_tight_joins_the_market(net, many):
    """The offers are nearly all away in an hour that many others outrank with nothing bought."""
    net.inertia_offer["name"] = list("abcd")
    hour, *larger = np.argsort(many.iloc[:, 0].to_numpy())[-20:]
    many.iloc[larger, 0] = np.linspace(220, 221, len(larger))
    many.iloc[hour, 0] = 219.5
    availability = pd.DataFrame(1.0, many.index, list("abcd"))
    availability.loc[larger] = 0.95
    availability.loc[hour] = 0.2
    tender = ppi.run_tender(net, CODE, p_mw=many, availability=availability, payment="pay_as_bid")
    assert tender.met
    assert hour in set(tender.drivers.time)
    inertia = 0.2 * tender.offers.groupby("bus").inertia_mws.sum()
    check = ppi.verify(in_period(net, many.loc[hour]), CODE, inertia, response_mw=tender.response.p_mw)
    assert 0 <= check.limits.room.min() < 1e-4


def test_an_interrupted_tender_resumes_without_repeating_its_work(net, many, tmp_path, monkeypatch):
    done, work = [], Worker.__call__

    def counted(worker, job):
        if len(done) == 4 and not (tmp_path / "interrupted").exists():
            (tmp_path / "interrupted").touch()
            raise KeyboardInterrupt
        done.append((job.period.tobytes(), *map(bytes, job.arguments)))
        return work(worker, job)

    monkeypatch.setattr(Worker, "__call__", counted)
    run = partial(ppi.run_tender, net, CODE, p_mw=many, payment="pay_as_bid", folder=tmp_path / "work", workers=1)
    with pytest.raises(KeyboardInterrupt):
        run()
    resumed = run()
    assert len(done) == len(set(done)) > 4
    monkeypatch.setattr(Worker, "compile", None)
    for name, table in run().tables().items():
        pd.testing.assert_frame_equal(table, resumed.tables()[name])
    with pytest.raises(ppi.InputError, match="other inputs .changed: p_mw"):
        run(p_mw=many * 0.9)
    for file in (tmp_path / "work").glob("work-*.json"):
        file.write_text("{")
    with pytest.raises(ppi.InputError, match="is damaged. Delete it"):
        run()


def test_a_dask_cluster_and_local_cores_give_the_same(net, many, request):
    run = partial(ppi.run_tender, net, CODE, p_mw=many, payment="pay_as_bid")
    alone = run(workers=1)
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None, set_as_default=False
    ) as client:
        pd.testing.assert_frame_equal(run(scheduler=client).periods, alone.periods, check_exact=True)
    request.getfixturevalue("two_cores")
    request.getfixturevalue("forked_workers")
    pd.testing.assert_frame_equal(run().periods, alone.periods, check_exact=True)


def test_only_the_available_share_of_an_award_counts(net):
    net.inertia_offer["name"] = list("abcd")
    availability = pd.DataFrame({"a": [0, 1], "b": [0.9, 1], "d": [1, 0.3]})
    tender = ppi.run_tender(net, CODE, availability=availability, payment="pay_as_bid")
    rocof = []
    for shares in ([0, 0.9, 1, 1], [1, 1, 1, 0.3]):
        inertia = (tender.offers.inertia_mws * shares).groupby(tender.offers.bus).sum()
        check = ppi.verify(net, CODE, inertia, response_mw=tender.response.p_mw)
        assert check.met
        rocof.append(check.events.rocof_hz_per_s[0])
    assert tender.periods.worst_case.tolist() == pytest.approx(rocof, rel=1e-6)


def test_a_period_without_an_event_needs_nothing_and_is_named(net):
    tender = ppi.run_tender(net, CODE, in_service=pd.DataFrame({net.gen.name[1]: [1, 0]}), payment="pay_as_bid")
    assert tender.periods.simulated_events.tolist() == [1, 0]
    assert "In period 1: Event hydro is left out: the unit is not in service." in tender.notes


def test_a_payment_counts_the_hour_in_which_the_runner_up_is_away():
    """That hour has one of the smaller losses, and matters only to the winner's payment."""
    net, code = ring(), ppi.GridCode(0.45)
    ppi.create_event(net, et="gen", element=1)
    ppi.create_offers(net, [12, 12, 12], 9000, [1.0, 1.2, 2.0], owner=list("ABC"), name=list("abc"))
    dispatch = pd.DataFrame({net.gen.name[1]: net.gen.p_mw[1] * np.linspace(1.05, 1.0, 60)})
    tender = ppi.run_tender(net, code, p_mw=dispatch, availability=pd.DataFrame({"b": [1.0] * 59 + [0.0]}))
    high, low = (
        brentq(lambda mws, net=period: ppi.verify(net, code, {12: mws}).limits.room.min(), 1, 9000, rtol=1e-6)
        for period in (in_period(net, dispatch.loc[hour]) for hour in (0, 59))
    )
    assert tender.owners.payment["A"] == pytest.approx(2.0 * low + 1.2 * (high - low), rel=1e-3)


def test_notes_that_differ_only_in_their_counts_are_given_once():
    notes = [
        ["Assumed: typical governors of 45 units (40 steam, 5 gas).", "Event 3 is left out."],
        ["Assumed: typical governors of 1 unit (1 steam).", "Event 4 is left out."],
    ]
    assert period_notes([0, 1], notes) == [
        f"In 2 periods (0, 1), with the figures of the first: {notes[0][0]}",
        "In period 0: Event 3 is left out.",
        "In period 1: Event 4 is left out.",
    ]


def test_the_slack_is_not_judged_by_a_dispatch_that_no_period_has():
    net = ring()
    load_mw = net.load.p_mw[net.load.name == "load 21 1"].item()
    net.load.loc[net.load.name == "load 21 1", "p_mw"] = 5000.0
    assert "beyond its rating" in " ".join(ppi.inspect_net(net).notes)
    tender = ppi.run_tender(net, ppi.GridCode(9), p_mw=pd.DataFrame({"load 21 1": [load_mw]}))
    assert not [note for note in tender.notes if "beyond its rating" in note]


def test_a_schedule_finds_the_contracts_enough_where_loads_make_room_for_the_slack(net):
    net.line["r_ohm_per_km"] *= 3
    dispatch = pd.DataFrame({"ext_grid 0": [350.0, 500.0]})
    tender = ppi.run_tender(net, CODE, p_mw=dispatch, payment="pay_as_bid")
    tender.add_to(net)
    schedule = ppi.run_schedule(net, ppi.GridCode(2), p_mw=dispatch, workers=1)
    assert schedule.periods.worst_case.tolist() == pytest.approx(tender.periods.worst_case.tolist(), rel=1e-7)
