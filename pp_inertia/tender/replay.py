"""One period of a tender as a net of its own, to simulate it again with its awards as `verify` does for a market."""

import copy
from dataclasses import dataclass, replace

from pp_inertia.adapter.full_reader import read_dynamic_model
from pp_inertia.adapter.offers.book import read_offers
from pp_inertia.adapter.offers.contracts import create_contracts
from pp_inertia.adapter.offers.measures import measure_offers, with_measures
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.verification import WITH_MEASURES, check_purchase
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.read import remove_result
from pp_inertia.tender.term import Term


@dataclass(frozen=True, eq=False)
class Replay:
    term: Term
    award: Floats
    """By offer. Only those of contracts are read."""
    dispatches: Floats
    """The amount of each operating measure, with a row for each of all periods."""

    def _operated(self, period: int) -> tuple[Net, Floats]:
        """Return a period's net with its measures carried out, and what counts there of each contract."""
        points = self.term.points
        row = self.term.inputs.row(period)
        net = points.net_in(row)
        if self.dispatches[period].any():
            offers = read_offers(net, Faults(), [], points.study.offers.products)
            net = with_measures(net, measure_offers(offers), self.dispatches[period])
        return net, self.award * points.available(row) * ~points.study.offers.hourly

    def _position(self, time: object) -> int:
        times = self.term.inputs.index
        if time not in times or not isinstance(position := times.get_loc(time), int):
            raise InputError(f"The tender has no period {time!r}. Name one of {listing(times, 3)}.")
        return position

    def net(self, time: object, device: Device | None) -> Net:
        offers = self.term.points.study.offers
        net, counted = self._operated(self._position(time))
        net = copy.deepcopy(net)
        remove_result(net)
        create_contracts(net, offers, counted, device or Device())
        for product in offers.products:
            if len(net.get(product.table, ())):
                net[product.table]["in_service"] = False
        return net

    def check(self, time: object, code: GridCode) -> Check:
        period, points = self._position(time), self.term.points
        net, counted = self._operated(period)
        options = points.terms.options
        full = read_dynamic_model(net, options.linearise, options.strict, options.tau_s, code._full_options)
        purchase, _ = Purchase.of_offers(points.study.offers, counted).take(counted > 0).merged()
        check = check_purchase(net, full, code, purchase, code.device)
        return replace(check, _basis=check._basis + [WITH_MEASURES] * bool(self.dispatches[period].any()))
