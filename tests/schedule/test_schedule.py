"""Schedules: each period equals run_market, however it is run, stored or interrupted."""

import copy
import multiprocessing
import os
import signal
from contextlib import closing
from time import sleep

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from nets import PAPER, assert_same_tables, assumes, chain, market_row, tables
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_inertia as ppi
from pp_inertia.dynamics import kron
from pp_inertia.examples import GRIDS
from pp_inertia.periods import executors
from pp_inertia.schedule.period import PeriodMarkets
from pp_inertia.schedule.store import FolderStore

LIMIT = ppi.Rocof(1.0)


@pytest.fixture(scope="module")
def day():
    sheets = {"in_service": "commitment", "p_mw": "dispatch"}
    return {
        kind: pd.read_csv(GRIDS / f"windy_case39_{name}.csv", index_col=0, parse_dates=True)
        for kind, name in sheets.items()
    }


@pytest.fixture(scope="module")
def serial(bundled, day):
    return ppi.run_schedule(bundled["windy"], LIMIT, **day, workers=1)


def assert_same(schedule, expected):
    for name in ("periods", "awards", "payments", "prices", "settlement"):
        pd.testing.assert_frame_equal(
            getattr(schedule, name), getattr(expected, name), check_exact=True, check_freq=False
        )


def hourly(columns, freq="h"):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2030-01-01", periods=len(frame), freq=freq))


@assumes
@pytest.mark.parametrize(
    ("requirement", "options"),
    [
        (LIMIT, {}),
        (LIMIT, {"model": "bus", "payment": "nodal"}),
        (ppi.Rocof(0.9, "system"), {}),
        (ppi.Rocof(2.5, "zone"), {"payment": "core"}),
        (ppi.PrimaryEffort(1, weight=1e6, buses="all"), {"model": "machine"}),
    ],
)
def test_each_period_equals_run_market_on_that_periods_net(windy, requirement, options):
    rng, periods, options = np.random.default_rng(0), 6, {"shortfall_price_per_mws": 5.0, **options}
    windy.gen.loc[0, "in_service"], windy.sgen["scaling"] = False, 0.9
    columns = {"in_service": ("gen", "sgen"), "p_mw": ("gen", "sgen", "load")}
    units = {kind: [(et, element) for et in ets for element in windy[et].index] for kind, ets in columns.items()}
    standing = np.array([windy[et].at[element, "p_mw"] for et, element in units["p_mw"]])
    inputs = {
        "in_service": hourly(rng.random((periods, len(units["in_service"]))) < 0.85, "15min").set_axis(
            pd.MultiIndex.from_tuples(units["in_service"]), axis=1
        ),
        "p_mw": hourly(standing * rng.uniform(0.7, 1, (periods, len(standing))), "15min").set_axis(
            [f"{et} {i}" for et, i in units["p_mw"]], axis=1
        ),
        "capacity_mws": hourly({"illustrative 4a": rng.choice([0, 900], periods)}, "15min"),
        "price_per_mws": hourly({"offer 8": rng.uniform(0.1, 2, periods), 12: rng.uniform(0.1, 2, periods)}, "15min"),
    }
    before, schedule = tables(windy), ppi.run_schedule(windy, requirement, **inputs, **options)
    assert_same_tables(tables(windy), before)
    assert schedule.periods["inertia_mws"].gt(0).any()
    paid = 0
    for time, row in schedule.periods.iterrows():
        net = copy.deepcopy(windy)
        for kind, keys in units.items():
            for (et, element), value in zip(keys, inputs[kind].loc[time], strict=True):
                net[et].loc[element, kind] = value
        net.inertia_offer.loc[2, "capacity_mws"] = inputs["capacity_mws"].loc[time].item()
        net.inertia_offer.loc[[8, 12], "price_per_mws"] = inputs["price_per_mws"].loc[time].to_numpy()
        ppi.run_market(net, requirement, **options)
        summary, offers = net.res_inertia_summary, net.res_inertia_offer
        assert row[summary.columns].tolist() == pytest.approx(
            (market_row(net) * [1, 0.25, 0.25, 1, 1]).tolist(), rel=1e-7, abs=1e-5
        )
        assert row[["regulatory_cost", "worst_case_before"]].tolist() == pytest.approx(
            [summary.at["regulatory", "cost"] / 4, summary.at["none", "worst_case"]]
        )
        assert schedule.awards.loc[time].tolist() == pytest.approx(offers["inertia_mws"].tolist(), abs=1e-5)
        assert schedule.payments.loc[time].tolist() == pytest.approx((offers["payment"] / 4).tolist(), abs=1e-4)
        prices = net.res_bus_inertia["price_per_mws"][net.inertia_offer["bus"]].where(
            (net.inertia_offer["capacity_mws"] > 0).to_numpy()
        )
        assert schedule.prices.loc[time].tolist() == pytest.approx(prices.tolist(), abs=1e-7, nan_ok=True)
        paid += net.res_inertia_owner["payment"] / 4
    assert schedule.settlement["payment"].to_dict() == pytest.approx(paid.to_dict(), abs=1e-3)


def test_a_slack_with_a_column_trips_at_that_power(windy):
    periods = ppi.run_schedule(
        windy,
        ppi.Rocof(9, "system"),
        p_mw=hourly({"G31": [2000, 3000]})[["G31"]]
        .div(10)
        .assign(G39=1, G38=1, G35=1, G32=1, G30=1, **{f"sgen {i}": 1 for i in range(4)}),
    ).periods
    assert periods["worst_case"].tolist() == pytest.approx([60 * mw / (2 * (26_775 - 3420)) for mw in (200, 300)])


def test_the_network_is_factorised_once_and_identical_periods_are_cleared_once(windy, day, monkeypatch):
    calls = {"factorised": 0, "cleared": 0}

    def counting(name, function):
        def counted(*arguments, **options):
            calls[name] += 1
            return function(*arguments, **options)

        return counted

    monkeypatch.setattr(kron, "splu", counting("factorised", kron.splu))
    monkeypatch.setattr(PeriodMarkets, "_formulated", counting("cleared", PeriodMarkets._formulated))
    repeated = {kind: hourly(pd.concat([frame.iloc[4:8]] * 30)) for kind, frame in day.items()}
    periods = ppi.run_schedule(windy, LIMIT, **repeated, workers=1).periods
    assert calls == {"factorised": 1, "cleared": 4}
    assert periods["payment"].tolist() == periods["payment"].iloc[:4].tolist() * 30


def test_the_summary_says_where_the_regulatory_rule_falls_short():
    """It needs 2,500 MW·s and has 1,000, so the offers leave 1,300 lacking in the second hour."""
    net = chain(1, {0: 1000})
    ppi.create_event(net, 0, 100)
    ppi.create_offers(net, [0, 0], 2000, [1, 2])
    capacity = hourly({0: [2000, 100], 1: [2000, 100]})
    schedule = ppi.run_schedule(net, ppi.Rocof(1.0, "system"), capacity_mws=capacity, shortfall_price_per_mws=1.5)
    assert schedule.periods["regulatory_shortfall_mws"].tolist() == pytest.approx([0, 1300])
    assert schedule.periods["shortfall_mws"].tolist() == pytest.approx([0, 1400])
    assert "It falls short in 1 period," in str(schedule)


def test_periods_that_cannot_clear_lose_none_of_the_others():
    net = chain(1, {0: 1000})
    ppi.create_event(net, 0, 100)
    ppi.create_offers(net, [0, 0], 2000, [1, 2])
    inputs = {
        "capacity_mws": hourly({0: [2000, 100, 2000, 2000], 1: [2000, 100, 0, 2000]}),
        "in_service": hourly({"gen 0": [1, 1, 1, 0]}),
    }
    with pytest.warns(ppi.InertiaWarning, match="3 periods of 4 did not clear"):
        schedule = ppi.run_schedule(net, ppi.Rocof(1.0, "system"), **inputs)
    periods = schedule.periods
    assert periods["status"].tolist() == ["cleared", "infeasible", "pivotal", "invalid"]
    assert periods["shortfall_mws"].iloc[1] == 1300
    assert "no source" in periods["note"].iloc[3]
    assert schedule.settlement.loc["offer 0", ["inertia_mws_h", "payment", "profit"]].tolist() == [1500, 3000, 1500]


@pytest.mark.usefixtures("forked_workers")
def test_local_workers_give_the_same_even_if_one_is_killed(windy, day, serial, tmp_path, monkeypatch):
    put, written = FolderStore.put, []

    def killing(store, table, batch, frame):
        put(store, table, batch, frame)
        written.append((table, batch))
        if written[-1] == ("periods", 2):
            os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)

    assert_same(ppi.run_schedule(windy, LIMIT, **day, workers=2), serial)
    monkeypatch.setattr(FolderStore, "put", killing)
    assert_same(ppi.run_schedule(windy, LIMIT, **day, workers=2, folder=tmp_path), serial)
    assert written == [(table, batch) for batch in range(24) for table in ("offers", "periods")]


@pytest.mark.usefixtures("two_cores", "forked_workers")
def test_by_default_a_long_run_moves_to_workers(windy, day, serial, monkeypatch):
    started, local = [], executors.Executor._on_local_cores
    monkeypatch.setattr(executors, "WORTH_WORKERS_S", -1.0)
    monkeypatch.setattr(executors, "TRIAL_S", 0.0)
    monkeypatch.setattr(
        executors.Executor, "_on_local_cores", lambda *a: (started.append(batch) or batch for batch in local(*a))
    )
    assert_same(ppi.run_schedule(windy, LIMIT, **day), serial)
    assert len(started) == 23


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("forked_workers")
def test_a_dask_cluster_gives_the_same_even_if_a_worker_is_killed(windy, day, serial, tmp_path, monkeypatch):
    put, written = FolderStore.put, []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(**options, local_directory=tmp_path / "dask") as cluster, Client(cluster) as client:
        assert_same(ppi.run_schedule(windy, LIMIT, **day, scheduler=cluster.scheduler_address), serial)
        victims = client.run(os.getpid).values()

        def killing(store, table, batch, frame):
            put(store, table, batch, frame)
            written.append((table, batch))
            for pid in victims if written[-1] == ("periods", 2) else ():
                os.kill(pid, signal.SIGKILL)

        monkeypatch.setattr(FolderStore, "put", killing)
        assert_same(ppi.run_schedule(windy, LIMIT, **day, scheduler=client, folder=tmp_path / "run"), serial)
        assert not set(victims) & set(client.run(os.getpid).values())
    assert written == [(table, batch) for batch in range(24) for table in ("offers", "periods")]


def test_an_interrupted_run_resumes_and_repeats_nothing(windy, day, serial, tmp_path, monkeypatch):
    put, clear, cleared = FolderStore.put, PeriodMarkets._formulated, []

    def interrupting(store, table, batch, frame):
        if (table, batch) == ("periods", 9):
            raise KeyboardInterrupt
        put(store, table, batch, frame)

    with monkeypatch.context() as patch:
        patch.setattr(FolderStore, "put", interrupting)
        with pytest.raises(KeyboardInterrupt):
            ppi.run_schedule(windy, LIMIT, **day, folder=tmp_path, workers=1)
    with pytest.raises(ppi.InputError, match="it resumes"):
        _ = ppi.load_schedule(tmp_path).periods
    monkeypatch.setattr(PeriodMarkets, "_formulated", lambda *arguments: cleared.append(1) or clear(*arguments))
    assert_same(ppi.run_schedule(windy, LIMIT, **day, folder=tmp_path, workers=1), serial)
    assert len(cleared) == 24 - 9
    assert_same(ppi.load_schedule(tmp_path), serial)


@pytest.mark.parametrize(
    ("table", "column", "part"),
    [
        ("line", "length_km", "grid"),
        ("gen", "h_s", "units"),
        ("inertia_offer", "price_per_mws", "offers"),
        (None, "G39", "p_mw"),
        (None, None, "requirement"),
    ],
)
def test_a_run_with_other_inputs_is_not_resumed(windy, day, tmp_path, table, column, part):
    dispatch = day["p_mw"].iloc[:2].drop(columns=["G32", "G35"])
    ppi.run_schedule(windy, LIMIT, p_mw=dispatch, folder=tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    if column:
        (windy[table] if table else dispatch)[column] *= 1.001
    with pytest.raises(ppi.InputError, match=f"changed: {part}"):
        ppi.run_schedule(windy, LIMIT if column else ppi.Rocof(1.1), p_mw=dispatch, folder=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == files


def test_a_folder_with_other_files_is_left_alone(windy, day, tmp_path):
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(ppi.InputError, match="not empty"):
        ppi.run_schedule(windy, LIMIT, **day, folder=tmp_path)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_export_holds_every_award(serial, tmp_path, ending):
    written = serial.export(tmp_path / f"day.{ending}")
    offers = pd.read_csv(written[-1]) if ending == "csv" else pd.read_excel(written[0], "offers")
    assert len(offers) == 24 * 32
    assert offers.groupby("owner")["payment"].sum().to_dict() == pytest.approx(serial.settlement["payment"].to_dict())


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({}, "at least one table"),
        ({"p_mw": hourly({"G77": [1, 2]})}, "'G77' names no unit"),
        ({"p_mw": hourly({"G1": [1, 2], "gen 0": [1, 2]})}, "name the same unit"),
        ({"p_mw": hourly({"gen 1": [1, 2]})}, "names more than one unit"),
        ({"p_mw": hourly({"G1": [1, None]})}, "row 2030-01-01 01:00:00: 'G1' is blank"),
        ({"in_service": hourly({"G1": [1, 0.5]})}, "not 1 or 0"),
        ({"price_per_mws": hourly({"4c": [1, -1]})}, "zero or more"),
        ({"p_mw": hourly({"G1": [1, 2]}), "in_service": hourly({"G1": [1, 1, 1]})}, "different periods"),
    ],
)
def test_bad_tables_are_refused(net, inputs, message):
    net.load.loc[0, "name"] = "gen 1"
    with pytest.raises(ppi.InputError, match=message):
        ppi.run_schedule(net, PAPER, **inputs)


@pytest.mark.filterwarnings("ignore")
def test_the_market_as_the_run_function_of_run_timeseries(windy):
    ConstControl(windy, "gen", "p_mw", [8], ["G39"], DFData(pd.DataFrame({"G39": [1000.0, 9000.0, 900.0]})))
    ppi.run_market(windy, LIMIT)
    writer = OutputWriter(windy, log_variables=[("res_inertia_offer", "payment")])
    writer.log_variable("res_bus_inertia", "price_per_mws", index=windy.bus.index)
    run_timeseries(windy, range(3), run=ppi.timeseries_run(LIMIT), continue_on_divergence=True, verbose=False)
    expected = ppi.run_schedule(windy, LIMIT, p_mw=hourly({"G39": [1000, 900]})).payments
    assert writer.output["res_inertia_offer.payment"].loc[[0, 2]].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-4
    )
    assert writer.output["Parameters"]["powerflow_failed"].tolist() == [False, True, False]


def test_an_executor_keeps_its_workers_from_one_run_to_the_next_as_they_grow():
    kept = []

    def work(batch):
        kept.append(np.ones(batch[0]))
        sleep(1.1 * bool(batch[0]))  # loky looks at a worker's memory once a second.
        return [os.getpid()]

    with closing(executors.Executor(work, 2, None)) as executor:
        workers = {found[0] for size in (0, 50_000_000, 0) for found in executor.results(iter([[size]]), 1)}
    assert len(workers) == 1
    assert workers != {os.getpid()}
