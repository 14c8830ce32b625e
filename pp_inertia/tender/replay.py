"""Simulates one period of a tender again, with its awards, as `verify` does for a market."""

from dataclasses import dataclass

from pp_inertia.adapter.full_reader import read_dynamic_model
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.verification import check_purchase
from pp_inertia.common.arrays import Floats
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.tender.term import Term


@dataclass(frozen=True, eq=False)
class Replay:
    term: Term
    award: Floats

    def check(self, time: object, code: GridCode) -> Check:
        points, inputs = self.term.points, self.term.inputs
        row = inputs.row(inputs.index.get_loc(time))
        net = points.net_in(row)
        options = points.terms.options
        full = read_dynamic_model(net, options.linearise, options.strict, options.tau_s, code._full_options)
        counted = self.award * points.available(row)
        purchase, _ = Purchase.of_offers(points.study.offers, counted).take(counted > 0).merged()
        return check_purchase(net, full, code, purchase, code.device)
