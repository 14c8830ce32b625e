"""Workbooks with a tab for each lot."""

import openpyxl
import pytest
from nets import assumes, ring

import pp_inertia as ppi

pytestmark = assumes
INERTIA = ["Bidder", "Node", "Inertia (GWs)", "Price (€/MWs)"]
RESPONSE = ["Bidder", "Node", "Volume (MW)", "Price (€/MW)", "Full activation time (ms)"]


def workbook(path, tabs):
    book = openpyxl.Workbook()
    book.active.append(["Please fill in one tab for each lot."])
    for title, rows in tabs.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "bids.xlsx")
    return path / "bids.xlsx"


def test_each_product_finds_its_lots_and_full_activation_is_a_ramp(tmp_path):
    tabs = {
        "Lot 1 North": [INERTIA, ["Ash", 11, 1.5, 2]],
        "Lot 2 FFR": [RESPONSE, ["Ash", 12, 50, 20, 700]],
        "Lot 3 South": [["Bus", "Owner", "Capacity", "Price", "Technology"], [14, "Box", 900, 3, "condenser"]],
    }
    net, path = ring(), workbook(tmp_path, tabs)
    with pytest.warns(ppi.InertiaWarning, match="Lot 1 North, Lot 3 South are lots"):
        ppi.load_offers(net, path)
    ppi.load_response_offers(net, path)
    offers = net.inertia_offer[["owner", "bus", "capacity_mws", "technology"]]
    assert offers.to_numpy().tolist() == [["Ash", 11, 1500, None], ["Box", 14, 900, "condenser"]]
    assert net.response_offer[["capacity_mw", "delay_s", "ramp_s"]].iloc[0].tolist() == pytest.approx([50, 0, 0.7])


def test_a_stated_delay_comes_before_the_full_activation(tmp_path):
    net = ring()
    ppi.load_response_offers(
        net, workbook(tmp_path, {"FCR": [[*RESPONSE, "Delay (s)"], ["Ash", 12, 50, 20, 700, 0.1]]})
    )
    assert net.response_offer[["delay_s", "ramp_s"]].iloc[0].tolist() == pytest.approx([0.1, 0.7])


@pytest.mark.parametrize("titles", [("Draft", "Final"), ("Lot 1", "Lot 1 revised"), ("Lot 1", "Pilot 2")])
def test_tabs_that_could_be_versions_are_refused(tmp_path, titles):
    with pytest.raises(ppi.InputError, match="could each hold the offers"):
        ppi.load_offers(ring(), workbook(tmp_path, {title: [INERTIA, ["Ash", 11, 1.5, 2]] for title in titles}))


def test_a_fault_names_its_lot(tmp_path):
    tabs = {"Lot 1": [INERTIA, ["Ash", 11, 1.5, 2]], "Lot 2": [INERTIA, ["Box", 11, -1, 2]]}
    net = ring()
    with pytest.raises(ppi.InputError, match=r"bids.xlsx \(Lot 2\) row 2"):
        ppi.load_offers(net, workbook(tmp_path, tabs))
    assert "inertia_offer" not in net
