"""Delays and ramps survive rounding."""

from nets import ring

import pp_inertia as ppi


def test_times_that_differ_by_rounding_are_stored_as_the_same(tmp_path):
    net = ring()
    ppi.create_event(net, 13, 200)
    ppi.create_offer(net, 13, 20_000, 1.0)
    ppi.create_response_offer(net, 13, 30, 6.0, 0.3, 0.7, owner="Elm")
    ppi.create_response_offer(net, 13, 30, 7.0, 3 * 0.1, 7 * 0.1, owner="Fir")
    ppi.run_market(net, ppi.GridCode(0.4), payment="pay_as_bid")
    ppi.save_grid(net, tmp_path / "net.json")
    result = ppi.read_result(ppi.load_grid(tmp_path / "net.json"))
    assert result.changed == ()
    assert result.response[["delay_s", "ramp_s"]].to_numpy().tolist() == [[0.3, 0.7], [0.3, 0.7]]
