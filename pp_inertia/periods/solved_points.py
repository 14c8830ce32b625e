"""The operating point of each period, where each has its own power flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from pp_inertia.adapter.network.power_flow import PowerFlow
from pp_inertia.adapter.study import DynamicStudies, Origin, Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import InputError
from pp_inertia.periods.dispatch import Dispatch, Dispatcher
from pp_inertia.periods.operating_points import OperatingPoints, Row


@dataclass(frozen=True, eq=False)
class SolvedPoints(OperatingPoints):
    """Each period is the net with other set points. The full model reads that net once for all of them."""

    net: Net
    """With every unit that ever runs, at its largest power. So a limit is not mistaken for a placeholder."""

    shares_network = False

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self.net, self)

    @cached_property
    def _dynamic(self) -> DynamicStudies:
        return self.terms.requirement.dynamic_studies(self.net, self.terms.options, switched_on={})

    def notes_of(self, study: Study) -> list[str]:
        return [note for note in study.notes if note not in self.study.notes]

    def net_in(self, row: Row) -> Net:
        (dispatch,) = self._dispatcher.dispatches([row], with_flows=False)
        return self._dispatcher.net_of(dispatch)

    def studies(self, rows: Sequence[Row]) -> list[Study | InputError]:
        studies: list[Study | InputError] = []
        for dispatch in self._dispatcher.dispatches(rows, with_flows=self.terms.requirement.simulated):
            try:
                study = self._study(dispatch)
                studies.append(replace(study, notes=study.notes + self._dispatcher.missed_outputs(dispatch, study)))
            except InputError as error:
                studies.append(error)
        return studies

    def _study(self, dispatch: Dispatch) -> Study:
        requirement = self.terms.requirement
        if not requirement.simulated:
            return requirement.study(self._dispatcher.net_of(dispatch), self.terms.options)
        if not isinstance(dispatch.flow, PowerFlow):
            return requirement.dynamic_studies(self._dispatcher.net_of(dispatch), self.terms.options).as_it_stands()
        set_points = self._dispatcher.set_points(dispatch)
        reader = self._dynamic.reader
        if (reader.rated_by_output & (self.dispatched | dispatch.slack)).any():
            units = reader.units_in(self._dispatcher.net_of(dispatch))
        else:
            units = reader.units_at(set_points)
        origin = Origin(self._dynamic, set_points, partial(self._dispatcher.net_of, dispatch))
        return self._dynamic.of(reader.at(units, dispatch.flow), origin)
