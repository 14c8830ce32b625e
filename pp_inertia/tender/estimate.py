"""Every event of every period on one mass: a rough figure for each measure, which simulations then calibrate."""

from collections.abc import Sequence

import numpy as np

from pp_inertia.adapter.events.contingencies import trips_terminal
from pp_inertia.adapter.events.groups import members
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.units.block_reader import BlockReader
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.machine import Machine
from pp_inertia.dynamics.measures import Measure, OneMass
from pp_inertia.schedule.power_flow_plan import PowerFlowPlan
from pp_inertia.tender.survey import Survey

ROCOF, LIMITS, SAG = 0, slice(1, -1), -1
"""The figures of an event: the RoCoF as it is reported, the measures that the code limits, and the lasting sag."""
JUDGED = slice(1, None)
"""Those that must not exceed one."""
FLOOR = 0.1
"""No event counts as using less of a limit. The ratios of smaller figures say nothing of large ones."""
EXHAUSTED = 0.9
"""An event beyond this part of all reserves may run away, which no calibration foresees."""


class Estimator:
    """Arrays are by period and event. `available` is by period and offer."""

    def __init__(self, plan: PowerFlowPlan, survey: Survey, available: Floats, measures: Sequence[Measure]) -> None:
        study = plan.study
        assert study.contingencies
        self.study = study
        self.survey = survey
        self.available = available
        self.measures = measures
        grid = study.grid
        rows = study.contingencies.candidates
        first_row = np.arange(len(rows.index))
        for group in members(rows).values():
            first_row[group] = group[0]
        firsts, event = np.unique(first_row, return_inverse=True)
        self.index: Ints = rows.index[firsts]
        """Each event's, as in every period's study."""
        joins = (event[:, None] == np.arange(len(firsts))).astype(float)

        same_island = grid.island[rows.bus[firsts], None] == grid.island
        self._reaches = np.array(
            [side.buses if side else each for side, each in zip(rows.side[firsts], same_island, strict=True)]
        )
        """By event and bus."""
        remains = self._reaches[:, grid.machines.bus]
        remains[event[rows.unit >= 0], rows.unit[rows.unit >= 0]] = False
        loss_mw, reversed_link = _losses(plan, survey, rows)
        stiff = (survey.running * grid.machines.stiff) @ remains.T
        self.mws = np.where(stiff, np.inf, (survey.running * grid.machines.inertia) @ remains.T)
        loss_mw = np.where(study.contingencies.only_while_feeding, np.maximum(loss_mw, 0.0), loss_mw)
        trips = ((rows.unit >= 0) & survey.running[:, rows.unit]) | trips_terminal(rows)
        powerless_trip = study.contingencies.listed & trips & (loss_mw == 0)
        self.happens: Bools = ((loss_mw != 0) | powerless_trip) @ joins > 0
        self.loss_mw = loss_mw @ joins
        listed_link = study.contingencies.listed & (rows.et == "dcline")
        self.doubtful = ((reversed_link | listed_link | powerless_trip) @ joins > 0) | (self.mws == 0)
        self.doubtful |= np.isnan(survey.lowest_voltage)[:, None]
        """Where the power flow is in doubt, or one mass would not feel the event."""

        low_mw, high_mw = _power_limits(plan)
        rooms = np.maximum([high_mw - survey.output_mw, survey.output_mw - low_mw], 0.0)
        damping = np.where(study.model.units.pumping(survey.output_mw), 0.0, grid.machines.damping)

        def reserve_mw(deviation_hz: float) -> Floats:
            upward, downward = (np.minimum(damping * deviation_hz, rooms) * survey.running) @ remains.T
            return np.where(stiff, np.inf, np.where(self.loss_mw > 0, upward, downward))

        self._reserve_mw = [reserve_mw(measure.allowed) for measure in measures]
        self._headroom_mw = reserve_mw(grid.f_hz / 10)

    def _bought(self, award: Floats) -> Floats:
        """What counts of these awards in each event's island."""
        return np.asarray((self.available * award) @ self._reaches[:, self.study.offers.bus].T)

    def _response_mw(self, award: Floats) -> Floats:
        direction = self.study.offers.direction(self.study.grid.f_hz)
        return np.where(self.loss_mw > 0, self._bought(award * (direction > 0)), self._bought(award * (direction < 0)))

    def used(self, award: Floats) -> Floats:
        """By period, event and figure, the part of the limit; NaN if a measure has no rough figure.

        The lasting sag is taken to be in proportion to the RoCoF.
        """
        mws = self.mws + self._bought(award * self.study.offers.inertial)
        response_mw = self._response_mw(award)
        with np.errstate(all="ignore"):
            figures = [
                measure.rough_figure(OneMass(self.loss_mw, mws, reserve_mw, response_mw, self.study.grid.f_hz))
                / measure.allowed
                for measure, reserve_mw in zip(self.measures, self._reserve_mw, strict=True)
            ]
        return np.clip(np.stack([*figures, figures[ROCOF]], axis=-1), FLOOR, 1 / FLOOR)

    def features(self, award: Floats, event: int, figure: int) -> Floats:
        """By period, the logarithms of what the estimate is made of, and of what it leaves out."""
        bought = (self.available * award * self.study.offers.inertial) @ self._reaches[event, self.study.offers.bus]
        reserve_mw = [*self._reserve_mw, self._reserve_mw[ROCOF]][figure]
        sizes = [self.loss_mw, reserve_mw, self._headroom_mw]
        columns = [*(np.abs(each[:, event]) for each in sizes), self.mws[:, event] + bought, self.survey.lowest_voltage]
        return np.asarray(np.log(np.clip(np.nan_to_num(np.column_stack(columns), nan=1.0), 1e-3, 1e12)))

    def exhausting(self, award: Floats) -> Bools:
        """Where the reserves may run out, under a limit that would notice."""
        if all(measure.early for measure in self.measures):
            return np.zeros_like(self.happens)
        offers = self.study.offers
        lasts = np.concatenate([product.lasts(offers.terms_of(product)) for product in offers.products])
        reserves_mw = self._headroom_mw + self._response_mw(award * lasts)
        return np.asarray(np.abs(self.loss_mw) > EXHAUSTED * reserves_mw)


def _losses(plan: PowerFlowPlan, survey: Survey, rows: Events) -> tuple[Floats, Bools]:
    """By period and row of the events: its size, and whether it is of a link that runs against the net's own."""
    trips = rows.unit >= 0
    loss_mw = np.where(np.isnan(rows.p_mw), survey.output_mw[:, rows.unit], rows.p_mw)
    loss_mw *= ~trips | survey.running[:, rows.unit]
    for at in np.flatnonzero(rows.splits).tolist():
        loss_mw[:, at] = -survey.infeed_mw[:, rows.side[at].buses].sum(axis=1) + 1e-6  # It happens, even in balance.
    reversed_link = np.zeros(loss_mw.shape, bool)
    for element, sent_mw, own_mw in zip(plan.links, survey.link_mw.T, plan.link_mw, strict=True):
        ends = np.flatnonzero((rows.et == "dcline") & (rows.element == element))
        loss_mw[:, ends] = np.abs(sent_mw)[:, None] * [1, -1][: len(ends)]
        reversed_link[:, ends] = ((sent_mw > 0) != (own_mw > 0))[:, None]
    return loss_mw, reversed_link


def _power_limits(plan: PowerFlowPlan) -> tuple[Floats, Floats]:
    """Of each unit's governor, in MW."""
    machines = plan.study.grid.machines
    reader = BlockReader(plan.net, plan.study.model, np.zeros(len(machines.bus), complex))
    limits = np.tile([-np.inf, np.inf], (len(machines.bus), 1))
    for unit in np.flatnonzero(machines.governed & (machines.damping > 0) & (machines.inertia > 0)).tolist():
        if isinstance(block := reader.block(unit), Machine):
            limits[unit] = block.mva * np.array(block.governor.room(0.0, block.mva))
    return limits[:, 0], limits[:, 1]
