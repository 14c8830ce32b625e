"""Periods under a grid code. Each has its own power flow, and so its own net."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.columns import Net
from pp_inertia.adapter.injections import fixed_injection
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import Faults
from pp_inertia.schedule.period import Plan


@dataclass(frozen=True, eq=False)
class CodePlan(Plan):
    net: Net

    def _formulate(self, row: dict[str, Floats]) -> Formulation:
        study = self.terms.requirement.study(self._operated(row), self.terms.options)
        return self._with_bids(replace(study, known_sets=self.study.known_sets), row)

    def _operated(self, row: dict[str, Floats]) -> Net:
        net, units = copy.deepcopy(self.net), self.study.model.units
        for kind in ("in_service", "p_mw"):
            for unit, value in zip(self.targets.get(kind, ()), row.get(kind, ()), strict=True):
                et, element = units.et[unit], units.element[unit]
                if kind == "in_service":
                    net[et].at[element, kind] = bool(value)
                elif et == "motor":
                    net[et].loc[element, ["pn_mech_mw", "loading_percent", "efficiency_percent"]] = value, 100.0, 100.0
                elif et != "ext_grid":
                    net[et].at[element, kind] = value
        self._balance(net, row)
        return net

    def _balance(self, net: Net, row: dict[str, Floats]) -> None:
        """A power flow cannot be told a slack's output. So where one is given, the loads with no column make room."""
        grid, units, given = self.study.grid, self.study.model.units, self.targets.get("p_mw", np.arange(0))
        running, known = self.set(row, "in_service", grid.running) > 0, np.isin(np.arange(len(units.et)), given)
        infeed, island = self.set(row, "p_mw", units.p_mw, units.p_factor[given]) * running, grid.island[units.bus]
        slack, fixed = running & ~np.isnan(units.slack_weight), fixed_injection(net, Faults())
        for number in set(island[slack & known]) - set(island[slack & ~known]):
            free = (units.et == "load") & ~known & (island == number)
            rest = infeed[~free & (island == number)].sum() + fixed[grid.island == number].sum()
            if rest > 0 > infeed[free].sum():
                net["load"].loc[units.element[free], ["p_mw", "q_mvar"]] *= -rest / infeed[free].sum()
