"""A time limit bounds a whole call under a grid code, and a result that it cuts short says so everywhere."""

import copy
import itertools

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pp_inertia as ppi
from pp_inertia.cli.main import main
from pp_inertia.common import time_limit
from pp_inertia.examples import GRIDS

pytestmark = pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
CODE = ppi.GridCode(1.0, 49.0)


@pytest.fixture
def net():
    net = ppi.load_grid(GRIDS / "ring.raw", dyr=GRIDS / "ring.dyr")
    ppi.load_offers(net, GRIDS / "ring_bids.xlsx")
    ppi.load_response_offers(net, GRIDS / "ring_bids.xlsx")
    net.response_offer["capacity_mw"] *= 2
    return net


@pytest.fixture
def no_time_to_search(monkeypatch):
    monkeypatch.setattr(time_limit, "FINISHING_SHARE", 1.0)


def test_without_a_limit_no_clock_changes_a_payment(net, monkeypatch):
    slow = copy.deepcopy(net)
    ppi.run_market(net, CODE, payment="core")
    hours = itertools.count(0, 3600)
    monkeypatch.setattr("time.monotonic", lambda: next(hours))
    ppi.run_market(slow, CODE, payment="core")
    assert slow.res_inertia_run.loc[0, ["proven", "provisional"]].tolist() == [True, False]
    pd.testing.assert_frame_equal(slow.res_inertia_owner, net.res_inertia_owner)


@pytest.mark.usefixtures("no_time_to_search")
def test_a_market_that_was_cut_short_is_provisional_and_exits_with_4(net, tmp_path):
    ppi.save_grid(net, tmp_path / "grid.json")
    files = [tmp_path / "grid.json", "-o", tmp_path / "result.json", "--report", tmp_path / "report.html"]
    options = ["--rocof", "1", "--window", "0.5", "--nadir", "49", "--time-limit", "3600"]
    run = CliRunner().invoke(main, ["clear", *map(str, files), *options])
    assert run.exit_code == 4
    assert "the payments are provisional" in " ".join(run.stdout.split())
    assert "is met, and the payments are provisional" in (tmp_path / "report.html").read_text(encoding="utf-8")
    stored = ppi.load_grid(tmp_path / "result.json")
    assert np.isnan(stored.res_inertia_run.at[0, "gap"])
    assert stored.res_inertia_owner["payment_error"].isna().all()
    assert ppi.verify(stored).met


@pytest.mark.usefixtures("no_time_to_search")
def test_a_tender_that_was_cut_short_is_provisional(net):
    p_mw = pd.DataFrame({net.gen["name"].iloc[0]: net.gen["p_mw"].iloc[0] * np.array([1, 0.9])})
    tender = ppi.run_tender(net, CODE, p_mw=p_mw, period="1h", time_limit_s=3600)
    assert tender.run["provisional"]
    assert np.isnan(tender.run["gap"])
    assert "provisional" in str(tender).splitlines()[0]


def test_a_limit_that_leaves_no_time_for_the_checks_leaves_the_net_as_it_was(net, monkeypatch):
    monkeypatch.setattr(time_limit, "GRACE_S", 0.0)
    with pytest.raises(ppi.SolverError, match="time limit of 1e-09 s ran out"):
        ppi.run_market(net, CODE, time_limit_s=1e-9)
    assert "res_inertia_run" not in net
