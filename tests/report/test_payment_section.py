"""Each winner reads who would have replaced it."""

import pandas as pd
import pytest
from nets import assumes, chain, machine, ring

import pp_inertia as ppi

pytestmark = assumes


def page(subject, tmp_path):
    ppi.write_report(subject, tmp_path / "r.html")
    return (tmp_path / "r.html").read_text(encoding="utf-8")


def three_bidders(**terms):
    net = chain(2)
    machine(net, 0, 1000)
    ppi.create_offers(net, [0, 0, 1], 600, [1.0, 2.0, 5.0], owner=["Ash", "Birch", "<Cedar>"], **terms)
    return net


def test_the_report_names_the_rivals_and_their_costs(tmp_path):
    """1,000 MW·s are lacking. Without Ash, Birch adds 200 at 2 and Cedar 400 at 5."""
    net = three_bidders()
    ppi.run_market(net, ppi.InertiaFloor(2000))
    expected = "Ash bid 600.00 and is paid 2,400.00. Without it, more would be bought from &lt;Cedar&gt; (2,000.00), "
    assert expected + "Birch (400.00). In all, that would cost 2,400.00." in page(net, tmp_path)


def test_a_shortfall_is_named_as_such_in_a_tender(tmp_path):
    tender = ppi.run_tender(three_bidders(), ppi.InertiaFloor(2000), shortfall_price_per_mws=3)
    assert "Birch (400.00); the shortfall penalty would add 1,200.00" in page(tender, tmp_path)


def test_whole_plants_are_replaced_whole_and_the_comparison_says_that_it_divides_them():
    net = three_bidders(min_mws=600)
    ppi.run_market(net, ppi.InertiaFloor(2000))
    assert net.res_inertia_replacement.to_numpy().tolist() == [["Birch", "<Cedar>", 3000], ["Ash", "<Cedar>", 3000]]
    assert "fractions of whole plants" in str(ppi.read_result(net))


def test_the_replacements_under_a_grid_code_add_up_to_the_payments():
    net = ring()
    ppi.create_event(net, 13, 200)
    ppi.create_offers(net, [13, 12, 14], [1000, 20_000, 20_000], [1.0, 2.0, 3.0], owner=["Ash", "Birch", "Cedar"])
    ppi.run_market(net, ppi.GridCode(0.35))
    paid = net.res_inertia_owner.payment
    replaced = net.res_inertia_replacement.groupby("owner").cost.sum()
    pd.testing.assert_series_equal(replaced, paid[paid > 0], check_names=False, rtol=1e-6)


@pytest.mark.parametrize("colour", ["effective", "price"])
def test_the_map_names_the_awarded_buses_and_gives_each_price(colour):
    net = three_bidders()
    net.bus["name"] = ["Mill $x^$", "Quay"]
    ppi.run_market(net, ppi.InertiaFloor(2000))
    ax = ppi.plot_map(net, colour=colour)
    ax.figure.canvas.draw()
    texts = [text.get_text() for text in ax.texts]
    assert "0 Mill $x^$" in texts
    assert texts.count("2") == (2 if colour == "price" else 0)
