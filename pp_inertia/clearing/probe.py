"""The figures that a grid code limits, and how they change with the amount at each site.

A device's admittance is linear in its award. So one more MW·s acts like feeding in what a device of 1 MW·s gives at
that bus, and all sites' sensitivities come from one more run of the same system.
"""

from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.purchase import Rig
from pp_inertia.clearing.trial import BATCH_NUMBERS, DURATION_S
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import SPEED
from pp_inertia.dynamics.relays import COARSE_S, driving_slopes, fine_steps, heading, slopes, stages_of
from pp_inertia.dynamics.transient import Feed, Shocks
from pp_inertia.requirements.grid_code import GridCode

ROCOF, NADIR = 0, 1


@dataclass(frozen=True)
class _Course:
    """Arrays end in an axis over the runs."""

    driving: Floats
    """By window, as from `driving_slopes`; for the system scope, the centre's slope."""
    depth: Floats
    """Of the centre, over time. A full-length run ends with where it is heading."""
    per_mws: list[Floats]
    """At each time, the MW and Mvar that a device of 1 MW·s would feed at each bus."""


class Probe:
    """One allocation. `figures[measure]` has a row for each window or time, and a column for each event.

    Unless `whole`, the run ends once every event has passed its nadir.
    """

    def __init__(self, rig: Rig, amount: Floats, shocks: Shocks, code: GridCode, whole: bool = False) -> None:
        self.recovered = 0.0 if whole else 0.85
        self.rig, self.amount, self.shocks, self.code = rig, amount, shocks, code
        self.system, self.grid = rig.system(amount), rig.full.model.grid
        self.course = self._follow(shocks, rig.feed(self.system, shocks, amount), None)
        self.angles = (
            self.system.angles[np.unique(self.grid.point[self.grid.live])] if code.scope == "bus" else np.eye(1)
        )
        self.point, self.slope = np.zeros((2, len(self.course.driving), len(shocks.point)))
        for start, driving in enumerate(self.course.driving):
            at_points = self.angles @ driving
            self.point[start] = steepest = np.abs(at_points).argmax(axis=0)
            self.slope[start] = at_points[steepest, np.arange(len(steepest))]
        self.figures = [np.abs(self.slope), self.course.depth]
        self.worst = np.nan_to_num([figure.max(axis=0) for figure in self.figures], nan=np.inf)

    def _follow(self, shocks: Shocks, feed: Feed | None, steps: int | None) -> _Course:
        """For this many steps, or else until every event has passed its nadir."""
        code, system, first = self.code, self.system, len(self.rig.full.blocks)
        stages, weights = stages_of(code.window_s, DURATION_S), system.weights(shocks, self.grid.branches.island)
        fine, sources, centre, per_mws = stages[0][1], [], [], []
        outputs = (
            np.array([block.matrix[-2:] for block in self.rig.per_mws]) if self.rig.per_mws else np.zeros((0, 2, 2))
        )
        lowest = np.zeros(len(shocks.point))
        with np.errstate(all="ignore"):
            for at, now in enumerate(system.run(shocks, stages, feed=feed)):
                centre.append(np.einsum("ke,ke->e", weights, now.states[:, SPEED]) * self.grid.f_hz)
                sources += [now.sources] * (at <= fine)
                if steps is None:
                    own = now.states[first:, : outputs.shape[2] - 2]
                    per_mws.append(outputs @ np.concatenate([own, now.ports[first:]], axis=1))
                    lowest = np.minimum(lowest, centre[-1])
                    if at >= fine and (
                        not code.nadir_hz or (self.recovered and (centre[-1] >= self.recovered * lowest).all())
                    ):
                        break
                elif at + 1 >= max(steps, fine + 1):
                    break
            trace = np.array(centre)
            if code.scope == "bus":
                driving = driving_slopes(sources, code.window_s)
            else:
                driving = slopes(trace[: fine + 1, None], *fine_steps(code.window_s)[1:], code.window_s)
            if at == fine + stages[1][1]:
                trace = np.vstack([trace, heading(trace[fine:], COARSE_S)])
        return _Course(driving, -trace, per_mws)

    def gradients(self, event: int, windows: Ints, times: Ints) -> Floats:
        """Of the RoCoF in these windows, and then of the depth at these times: a row for each, over the sites."""
        sites = np.arange(len(self.amount))
        size = max(BATCH_NUMBERS // (len(self.system.Z) * sum(fine_steps(self.code.window_s)[1:])), 16)
        batches = np.array_split(sites, max(-(-len(sites) // size), 1))
        return np.hstack(
            [self._gradients(event, windows, times, batch) for batch in batches if len(batch)]
            or [np.zeros((len(windows) + len(times), 0))]
        )

    def _gradients(self, event: int, windows: Ints, times: Ints, sites: Ints) -> Floats:
        rig, shocks, runs = self.rig, self.shocks.take(np.full(len(sites), event)), np.arange(len(sites))
        inertial = rig.sites.inertial[sites]
        nudge = 1e-5 * abs(shocks.power[0]) * np.where(inertial, self.grid.f_hz / 2, 1.0)
        amounts = np.repeat(self.amount[:, None], len(sites), axis=1)
        amounts[sites, runs] += nudge
        ramps, device = rig.feed(self.system, shocks, amounts), rig.device[sites]
        ports = 2 * (len(rig.full.blocks) + device[:, None]) + np.arange(2)

        def feed(step: int, time: float) -> Floats:
            fed = ramps(step, time) if ramps else np.zeros((len(self.system.Z), len(sites)))
            fed[ports, runs[:, None]] += (nudge * inertial)[:, None] * self.course.per_mws[step][device, :, event]
            return fed

        moved = self._follow(shocks, feed, int(times.max(initial=0)) + 1)
        rows = self.angles[self.point[windows, event].astype(int)] * np.sign(self.slope[windows, event])[:, None]
        rocof = np.einsum("wp,wpk->wk", rows, moved.driving[windows] - self.course.driving[windows, :, event, None])
        return np.asarray(np.vstack([rocof, moved.depth[times] - self.course.depth[times, event, None]]) / nudge)
