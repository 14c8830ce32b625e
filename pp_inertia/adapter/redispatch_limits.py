"""How far the operating measures can be carried out at one operating point: at their units, and by the slacks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.events.contingencies import slack_shares
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.offers.measures import MeasureOffer
from pp_inertia.adapter.offers.operating import Obstacle
from pp_inertia.adapter.offers.set_points import SetPoint
from pp_inertia.adapter.redispatch import Redispatch
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.units.data import GIVEN, read_limits
from pp_inertia.adapter.units.plausibility import unit_notes
from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import Faults, listing
from pp_inertia.market.solvers.linear.programme import SharedLimits

ROUNDING = 1e-9
"""An offer may exceed a limit by this part."""


class _Limit(NamedTuple):
    """The measures may take no more than the obstacle's most: taken · amounts ≤ most."""

    taken: Floats
    obstacle: Obstacle
    holds_for_offers: bool
    """Whether the offers together must fit into it, and not only those that win."""


class MeasureLimits:
    """Arrays are by offer of a measure."""

    def __init__(self, study: Study) -> None:
        self._redispatch = Redispatch(study)
        self._study = study
        self._origin = self._redispatch.origin
        self._measures = self._redispatch.measures
        self._net = self._origin.net()
        self._capacity = np.array([measure.capacity for measure in self._measures])
        self._limits = [*self._at_units(), *self._at_slacks()]

    @cached_property
    def most(self) -> Floats:
        """How much of each measure can be carried out by itself."""
        most = np.min([self._capacity, *(ratio(each.obstacle.most, each.taken, np.inf) for each in self._limits)], 0)
        whole = np.array([measure.product.indivisible for measure in self._measures])
        most = np.where(most >= self._capacity * (1 - ROUNDING), self._capacity, most * ~whole)
        return np.asarray(most * self._study.grid.live[[measure.bus for measure in self._measures]])

    @property
    def shared(self) -> SharedLimits:
        """The limits that the offers could exceed, of those that can be used at all."""
        taken = np.reshape([each.taken for each in self._limits], (-1, len(self.most))) * (self.most > 0)
        room = np.array([each.obstacle.most for each in self._limits])
        within_reach = taken @ self._capacity > room * (1 + ROUNDING)
        return SharedLimits(taken[within_reach], room[within_reach])

    def obstacles(self, asked: Bools) -> dict[int, Obstacle]:
        """Return for each of the `asked` offers that cannot be carried out in full, why not."""
        found: dict[int, Obstacle] = {}
        for taken, obstacle, holds_for_offers in self._limits:
            offered = (taken @ self._capacity) * (taken > 0) if holds_for_offers else taken * self._capacity
            for at in np.flatnonzero(asked & (offered > obstacle.most * (1 + ROUNDING))).tolist():
                found.setdefault(at, obstacle)
        others = [at for at in np.flatnonzero(asked * self.most).tolist() if at not in found]
        for at, study in zip(others, self._redispatch.studies(list(np.diag(self.most)[others])), strict=True):
            if isinstance(study, NoPowerFlow):
                found[at] = Obstacle(
                    0.0, f"with it there is no power flow: {study.cause}", "Offer less, or another unit"
                )
        return found

    def _at_units(self) -> Iterator[_Limit]:
        position = self._study.model.units.position
        for product, unit in dict.fromkeys((each.product, each.unit) for each in self._measures if each.capacity):
            own = np.array([(each.product, each.unit) == (product, unit) for each in self._measures]) * self._capacity
            obstacle = product.obstacle(SetPoint.read(self._net, *unit), self._measures[own.argmax()].terms)
            is_slack = unit in position and self._origin.set_points.slack[position[unit]]
            holds_dc_voltage = unit[0] == "vsc" and self._net["vsc"].at[unit[1], "control_mode_dc"] != "p_mw"
            if (is_slack or holds_dc_voltage) and not product.indivisible:
                obstacle = Obstacle(0.0, "is a slack, whose output follows from the power flow", "Offer another unit")
            yield _Limit(1.0 * (own > 0), obstacle._replace(cause=f"{unit[0]} {unit[1]} {obstacle.cause}"), True)

    def _at_slacks(self) -> Iterator[_Limit]:
        """The change of the losses is left out. So is the room that one measure makes for another."""
        study, units = self._study, self._study.model.units
        assert study.contingencies
        output_mw = study.contingencies.outputs(study.grid, units.p_mw)
        rating_mva = np.where((units.sn_origin == GIVEN) & ~units.stiff, units.sn_mva, np.inf)
        low_mw, high_mw = read_limits(self._net, "p_mw")
        rise_mw = np.array([self._rise_mw(measure) for measure in self._measures])
        slack, island = self._origin.set_points.slack & study.grid.running, study.grid.island[units.bus]
        weight = np.nan_to_num(self._origin.studies.reader.swing.stated.slack_weight)
        for sign, stated_mw, column in ((1, high_mw, "max_p_mw"), (-1, low_mw, "min_p_mw")):
            room_mw = np.maximum(np.where(np.isnan(stated_mw), rating_mva, sign * stated_mw) - sign * output_mw, 0.0)
            for own in np.unique(island[slack]).tolist():
                slacks = np.flatnonzero(slack & (island == own))
                by_slack_mw = ratio(room_mw[slacks], slack_shares(weight[slacks]), np.inf)
                cause = (
                    f"the slack {units.title(slacks[by_slack_mw.argmin()])} cannot make up the power, since it lets "
                    f"the infeed {'fall' if sign > 0 else 'rise'} by only {by_slack_mw.min():,.0f} MW"
                )
                remedy = f"Offer less, give that slack another {column}, or share the balance with distributed_slack"
                yield _Limit(np.maximum(sign * rise_mw[:, own], 0.0), Obstacle(by_slack_mw.min(), cause, remedy), False)

    def _rise_mw(self, measure: MeasureOffer) -> Floats:
        """Return by how much one unit of a measure raises the output of the slacks in each island."""
        grid, links = self._study.grid, self._origin.set_points.links
        rise_mw = np.zeros(len(grid.sources_by_island))
        if not measure.capacity:
            return rise_mw
        lowered_mw = -measure.infeed_mw(0.0, 1.0)
        if measure.unit[0] == "dcline":
            link = np.argmax(links.element == measure.unit[1])
            np.add.at(rise_mw, grid.island[links.bus[:, link]], lowered_mw * np.sign(links.infeed_mw[:, link]))
        else:
            rise_mw[grid.island[measure.bus]] = lowered_mw
        return rise_mw


def check_measures(studies: Iterable[Study], where: str = "") -> list[str]:
    """Refuse the offers that can be carried out at none of these operating points. Return what is assumed of them."""
    first: dict[int, Obstacle] | None = None
    notes: list[str] = []
    for study in studies:
        limits, measures = MeasureLimits(study), Redispatch(study).measures
        if first is None:
            first, offers, notes = limits.obstacles(np.ones(len(measures), bool)), measures, _assumed(study)
        else:
            first = {at: first[at] for at in limits.obstacles(np.isin(np.arange(len(measures)), list(first)))}
        if not first:
            break
    faults = Faults()
    for at, obstacle in (first or {}).items():
        faults.add(offers[at].product.table, [offers[at].row], f"{where}{obstacle.cause}", obstacle.remedy)
    faults.check()
    return notes


def _assumed(study: Study) -> list[str]:
    """Return the notes on the data of the machines that may be started."""
    assert study.memo_origin
    studies = study.memo_origin.studies
    units = studies.standby.reader.swing.stated
    started = units.in_service & ~studies.reader.swing.stated.in_service
    notes = unit_notes(units, started, True) if started.any() else []
    return [f"If {listing(units.label[started])} is started: {note}" for note in notes]
