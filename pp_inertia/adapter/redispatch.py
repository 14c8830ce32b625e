"""The operating points to which measures move a study, each with its own power flow and events."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.network.nearby_flows import SetPoints
from pp_inertia.adapter.network.power_flow import NoPowerFlow, PowerFlow
from pp_inertia.adapter.offers.measures import with_measures
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.common.lazy import cached_property

SLOPE_STEP = 2e-3
"""The part of its capacity by which a measure is varied for its slope. Less would show the noise of the solver."""


class Redispatch:
    """A *dispatch* is an amount of each measure that is offered."""

    def __init__(self, study: Study) -> None:
        assert study.memo_origin
        self.study = study
        self.origin = study.memo_origin
        self.measures = self.origin.studies.measures
        self._capacity = np.array([measure.capacity for measure in self.measures])
        self._indivisible = np.array([measure.product.indivisible for measure in self.measures])

    def whole(self, dispatches: Floats) -> Floats:
        """Return the dispatches with each machine on or off, whichever is nearer."""
        return np.where(self._indivisible, dispatches > 0.5, dispatches)

    def steps(self, dispatch: Floats) -> Floats:
        """Return the change of each measure over which its slope is taken."""
        step = np.where(self._indivisible, 1.0, SLOPE_STEP * self._capacity)
        return np.where(dispatch >= step, -step, step)

    def parts_of_capacity(self, dispatch: Floats) -> Floats:
        return ratio(dispatch, self._capacity)

    def studies(self, dispatches: Sequence[Floats]) -> list[Study | NoPowerFlow]:
        """Return the study of each dispatch, as if its set points had been entered into the net."""
        standby, base = self.origin.studies.standby, self.study.model.flow
        flows: list[PowerFlow | None] = [None] * len(dispatches)
        set_points = [self._set_points(dispatch) for dispatch in dispatches if self._moves_only_set_points]
        if base and set_points:
            flows = standby.nearby_flows.solve(self.origin.set_points, base, set_points, [base] * len(set_points))
        studies: list[Study | NoPowerFlow] = []
        for at, flow in enumerate(flows):
            try:
                if flow:
                    studies.append(standby.of(standby.reader.at(standby.reader.units_at(set_points[at]), flow)))
                else:
                    net = with_measures(self.origin.net(), self.measures, dispatches[at])
                    studies.append(standby.of_net(net).as_it_stands())
            except NoPowerFlow as error:
                studies.append(error)
        return studies

    @cached_property
    def _units(self) -> Bools:
        """By unit, whether a measure acts on it."""
        position = self.study.model.units.position
        own = [position[each.unit] for each in self.measures if each.capacity and each.unit in position]
        return np.isin(np.arange(len(position)), own)

    @cached_property
    def _moves_only_set_points(self) -> bool:
        """Whether no measure makes a slack or changes a rating, so that the net need not be read again."""
        reader, slack = self.origin.studies.standby.reader, self.origin.set_points.slack
        position = self.study.model.units.position
        plain = all(each.unit in position or each.unit[0] == "dcline" for each in self.measures if each.capacity)
        same_ratings = np.array_equal(reader.swing.stated.sn_mva, self.study.model.units.sn_mva, equal_nan=True)
        rerated = reader.rated_by_output & (self._units | slack)
        unrated = self._units & np.isnan(reader.swing.stated.sn_mva)
        return plain and same_ratings and not (rerated | unrated | self._units & reader.swing.stated.is_slack).any()

    def _set_points(self, dispatch: Floats) -> SetPoints:
        base, position = self.origin.set_points, self.study.model.units.position
        running, p_mw, link_mw = base.running.copy(), base.p_mw.copy(), base.links.p_mw.copy()
        for at in np.flatnonzero(dispatch).tolist():
            measure = self.measures[at]
            if measure.unit in position:
                unit = position[measure.unit]
                running[unit] = True
                p_mw[unit] = measure.infeed_mw(p_mw[unit], dispatch[at])
            elif measure.unit[0] == "dcline":
                link = base.links.element == measure.unit[1]
                link_mw[link] = np.sign(link_mw[link]) * measure.infeed_mw(abs(link_mw[link][0]), dispatch[at])
        return base._replace(running=running, p_mw=p_mw, links=base.links._replace(p_mw=link_mw))

    @cached_property
    def events(self) -> Events:
        """The events that happen and those that a measure would add, each at about its largest."""
        study, slack = self.study, self.origin.set_points.slack
        assert study.contingencies
        started = self._units & ~study.grid.running
        p_mw = np.where(started, self._set_points(1.0 * self._indivisible).p_mw, study.model.units.p_mw)
        moved_mw = sum(abs(each.infeed_mw(0.0, each.capacity)) for each in self.measures if each.capacity)
        p_mw = np.where(slack, np.abs(p_mw) + moved_mw, p_mw)
        grid = study.grid.with_running(study.grid.running | started)
        events, left_out = study.contingencies.events(grid, p_mw, with_blackouts=True)
        possible = replace(study, events=events, left_out=left_out).happening
        present = study.happening
        return _joined(possible, present.take(~np.isin(present.index, possible.index)))

    def may_grow(self, events: Events) -> Bools:
        """Tell which of these events a measure can bring about or enlarge."""
        new = ~np.isin(events.index, self.study.happening.index)
        return np.asarray(new | ((events.unit >= 0) & self.origin.set_points.slack[events.unit]))


def as_they_happen(events: Events, study: Study) -> Events:
    """Return these events as they are in a study. One that does not happen there is a step of 0 MW."""
    nothing, blank = np.zeros(len(events.index)), np.full(len(events.index), None)
    idle = replace(events, p_mw=nothing, et=blank, unit=np.full(len(blank), -1), side=blank, parts=blank)
    both = _joined(study.happening, idle)
    return both.take(np.argmax(both.index == events.index[:, None], axis=1))


def _joined(first: Events, second: Events) -> Events:
    return Events(*(np.append(getattr(first, each.name), getattr(second, each.name)) for each in fields(Events)))
