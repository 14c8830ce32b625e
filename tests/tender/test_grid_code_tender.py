"""A tender under a grid code, judged by `verify` on each period's own net."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import assumes, ring

import pp_inertia as ppi
from pp_inertia.cli.main import main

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


def test_one_period_is_the_market(net):
    tender = ppi.run_tender(net, CODE)
    ppi.run_market(net, CODE)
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


def test_the_command_writes_nothing_if_the_contracts_do_not_fit_into_the_net(net, tmp_path):
    pp.to_json(net, grid := str(tmp_path / "grid.json"))
    arguments = ["tender", grid, "--rocof", "0.45", "--window", "0.5", "--nadir", "49.55"]
    assert "Fast response" in CliRunner().invoke(main, arguments).output
    refused = CliRunner().invoke(main, [*arguments, "--export", f"{tmp_path}/t.xlsx", "-o", f"{tmp_path}/out.json"])
    assert refused.exit_code != 0
    assert "An sgen stands only for inertia" in refused.output
    assert [path.name for path in tmp_path.iterdir()] == ["grid.json"]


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


def test_a_period_without_an_event_is_named(net):
    with pytest.raises(ppi.InputError, match="In period 1: There is no event"):
        ppi.run_tender(net, CODE, in_service=pd.DataFrame({net.gen.name[1]: [1, 0]}))
