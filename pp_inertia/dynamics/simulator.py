"""The full model with the sites of a purchase: its events for any amounts, and the gradients of their figures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import cores, progress, single_threaded_blas, thread_map
from pp_inertia.dynamics.adjoint import Figures, port_sensitivities
from pp_inertia.dynamics.blocks import Block
from pp_inertia.dynamics.equipment import Equipment, Exposure
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.relays import CENTRE, COARSE_S, FINE_S, Trajectory, Window, follow
from pp_inertia.dynamics.system import System
from pp_inertia.dynamics.transient import Disturbances, Runs, Stages, step_lengths

T = TypeVar("T")

HISTORY = 6_000_000
"""The numbers that one batch of runs keeps: 48 MB. Larger batches use the matrices better."""
FEWEST_RUNS, MOST_RUNS = 16, 192
"""Of a batch. Beyond the most, a step's arrays leave the cache."""
THREADED_PORTS = 200
"""From so many ports, batches run on threads. Below, the threads would mostly wait for the interpreter."""
MOST_THREADS = 4
"""Each holds a batch in memory."""
DOUBLING_S = 15.0
"""A swing that doubles within this time is unstable. Classical machines without damping may grow more slowly."""


@dataclass(frozen=True)
class Measured:
    """Arrays end in an axis over the runs. Frequencies are deviations, in Hz."""

    figure: Floats
    """By measure; infinite where the swings grow."""
    rocof: Floats
    """By point, the steepest mean slope over a window."""
    centre_rocof: Floats
    lowest: Floats
    highest: Floats
    asymptote: Floats
    voltage: Floats
    growing: Bools

    @classmethod
    def of(cls, trajectory: Trajectory, measures: Sequence[Measure]) -> "Measured":
        growing, centre = trajectory.growing, trajectory.centre

        def unbounded(values: Any) -> Floats:
            return np.where(growing | np.isnan(values), np.inf, values)

        return cls(
            figure=unbounded(np.array([measure.figure(trajectory) for measure in measures])),
            rocof=unbounded(trajectory.rocof),
            centre_rocof=unbounded(trajectory.centre_rocof),
            lowest=np.where(growing, np.nan, centre.min(axis=0)),  # a swing that grows has no extremes
            highest=np.where(growing, np.nan, centre.max(axis=0)),
            asymptote=trajectory.asymptote,
            voltage=trajectory.voltage,
            growing=growing,
        )

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)))

    def take(self, runs: Ints | slice) -> "Measured":
        return Measured(*(getattr(self, each.name)[..., runs] for each in fields(self)))


class Functional(NamedTuple):
    """A weighted sum over time of one signal of one run."""

    run: int
    place: int
    weights: Floats


class Sites:
    """The equipment of all products, one after the other, and how the network ties it to the system's ports."""

    def __init__(self, equipment: Sequence[Equipment]) -> None:
        self.blocks = [block for each in equipment for block in each.blocks]
        self.point = np.array([block.point for block in self.blocks], int)
        ends = np.cumsum([len(each.blocks) for each in equipment], dtype=int).tolist()
        self.products = [
            (each, slice(end - len(each.blocks), end)) for each, end in zip(equipment, ends, strict=True) if each.blocks
        ]


class Simulator:
    """Amounts are by site and run. `island` is by point."""

    def __init__(
        self, jacobian: Any, free: Bools, units: Sequence[Block], sites: Sites, island: Ints, f_hz: float
    ) -> None:
        self.sites, self.island, self.f_hz = sites, island, f_hz
        self.system = System(jacobian, free, units, sites.blocks)

    def runs(self, disturbances: Disturbances, amount: Floats, stages: Stages, kick: Floats | None = None) -> Runs:
        amount = np.broadcast_to(amount, (len(amount), len(disturbances)))
        times = np.cumsum(step_lengths(stages))
        size, fed_mw = np.zeros(amount.shape), None
        for equipment, own in self.sites.products:
            size[own] = equipment.size(amount[own])
            power = equipment.fed_mw(times, disturbances, amount[own])
            if power is not None:
                fed_mw = np.zeros((len(times), *amount.shape)) if fed_mw is None else fed_mw
                fed_mw[:, own] = power
        return Runs(self.system, disturbances, stages, size, fed_mw, kick)

    def in_batches(self, runs: int, steps: int, work: Callable[[Ints], T]) -> list[T]:
        """The work on each batch of runs, if each run keeps this many steps."""
        ports = len(self.system.Z)
        threads = min(cores(), MOST_THREADS) if ports >= THREADED_PORTS else 1
        size = int(np.clip(HISTORY // (ports * steps), FEWEST_RUNS, MOST_RUNS))
        number = threads * math.ceil(runs / (size * threads)) if runs >= threads * FEWEST_RUNS / 2 else min(runs, 1)
        batches = np.array_split(np.arange(runs), number) if runs else []

        def quietly(batch: Ints) -> T:
            with np.errstate(all="ignore"):  # An unstable swing may overflow, and is reported as such.
                return work(batch)

        with single_threaded_blas(), thread_map(threads if number > 1 else 1) as each:
            return list(progress(each(quietly, batches), len(batches), "events"))

    def follow(
        self, disturbances: Disturbances, amount: Floats, window: Window, duration_s: float | None, *, for_adjoint: bool
    ) -> Trajectory:
        """One batch."""
        runs = self.runs(disturbances, amount, window.stages(duration_s))
        return follow(runs, self.island, self.f_hz, window, for_adjoint=for_adjoint)

    def read(
        self,
        disturbances: Disturbances,
        amount: Floats,
        window: Window,
        duration_s: float | None,
        reading: Callable[[Trajectory], T],
    ) -> list[T]:
        """The reading of each batch."""
        amount = np.broadcast_to(amount, (len(amount), len(disturbances)))

        def work(batch: Ints) -> T:
            return reading(
                self.follow(disturbances.take(batch), amount[:, batch], window, duration_s, for_adjoint=False)
            )

        return self.in_batches(len(disturbances), window.steps, work)

    def measure(
        self, disturbances: Disturbances, amount: Floats, measures: Sequence[Measure], window: Window, duration_s: float
    ) -> Measured:
        reading = partial(Measured.of, measures=measures)
        return Measured.joined(self.read(disturbances, amount, window, duration_s, reading))

    @cached_property
    def _transfer(self) -> tuple[Floats, Floats]:
        return self.system.transfer(self.sites.point)

    def gradients(
        self, trajectory: Trajectory, amount: Floats, functionals: Sequence[Functional], unbuilt: Sequence[Sites] = ()
    ) -> Floats:
        """By functional and site. The sites of `unbuilt`, which have no amounts, follow the simulator's own."""
        system, runs = self.system, trajectory.runs
        run = np.array([each.run for each in functionals])
        place = np.array([each.place for each in functionals])
        weights = np.zeros((max(len(each.weights) for each in functionals), len(functionals)))
        for column, each in zip(weights.T, functionals, strict=True):
            column[: len(each.weights)] = each.weights
        weights = weights[: np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1]
        at_centre = place == CENTRE
        figures = Figures(run, place, weights * ~at_centre, weights * at_centre * self.f_hz, trajectory.weights[:, run])

        by_port = port_sensitivities(runs, trajectory.saturations, figures)
        by_injection = system.angle_by_injection(np.maximum(place, 0))
        sources = trajectory.sources[: len(weights), :, run]
        step_s, disturbances = step_lengths(runs.stages)[: len(weights)], runs.disturbances.take(run)
        gradients = []
        for sites in (self.sites, *unbuilt):
            to_sites, from_sites = self._transfer if sites is self.sites else system.transfer(sites.point)
            bought = amount[:, run] if sites is self.sites else np.zeros((len(sites.point), len(run)))
            rows = (sites.point[:, None] + [0, system.points]).ravel()
            shape = len(weights), len(sites.point), 2, len(run)
            ports = (to_sites @ sources + runs.jump[rows][:, run]).reshape(shape)
            sensitivity = (from_sites @ by_port + figures.by_angle[:, None] * by_injection[rows]).reshape(shape)
            for equipment, own in sites.products:
                exposure = Exposure(step_s, disturbances, bought[own], ports[:, own], sensitivity[:, own])
                gradients.append(equipment.gradient(exposure))
        return np.vstack([np.zeros((0, len(run))), *gradients]).T

    def unstable_blocks(self, amount: Floats) -> list[Ints]:
        """For each plan, the blocks that swing most in a mode that grows after a small kick; none if there is none."""
        inertia, plans = self.system.inertia[:, None], amount.shape[1]
        kick = 1e-9 * np.random.default_rng(0).normal(size=inertia.shape) * (inertia > 0)
        nothing = Disturbances(np.zeros(plans, int), np.zeros(plans, complex), np.full(plans, -1))
        doubling = round(DOUBLING_S / COARSE_S)
        runs = self.runs(nothing, amount, [(FINE_S, 125), (COARSE_S, 3 * doubling)], kick)
        with np.errstate(all="ignore"), single_threaded_blas():
            energy = np.array([inertia * now.speed**2 for now in runs])
            return [_swinging(energy[:, :, plan], doubling) for plan in range(plans)]


def _swinging(energy: Floats, doubling: int) -> Ints:
    """From the kinetic energy by time and block."""
    total = energy.sum(axis=1)
    runaway = np.flatnonzero(~(total <= 1e12 * total[0]))
    if len(runaway):
        energy = energy[: runaway[0] + 1]
    elif total[-doubling:].max() <= max(4 * total[-2 * doubling : -doubling].max(), 1e-6 * total[0]):
        return np.arange(0)
    mode = np.nansum(energy[-30:], axis=0)
    return np.argsort(-mode, kind="stable")[: np.count_nonzero(mode > 0.1 * mode.max())]
