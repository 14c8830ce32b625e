"""The limits that grid codes set: RoCoF over a window, and the nadir."""

from dataclasses import dataclass
from typing import Literal

from pp_inertia.common.checks import one_of, positive
from pp_inertia.errors import InputError


@dataclass(frozen=True)
class GridCode:
    """Limits on frequency after each event, for `verify`. Either may be None.

    RoCoF is the mean slope over `window_s`: at every bus, or with scope="system" at the centre of inertia.
    `nadir_hz` bounds the centre of inertia from below. `margin` tightens both: 0.1 leaves nine tenths of the RoCoF
    limit, and of the way from rated frequency to the nadir limit.
    """

    rocof_hz_per_s: float | None = None
    nadir_hz: float | None = None
    window_s: float = 0.5
    scope: Literal["bus", "system"] = "bus"
    margin: float = 0.0

    def __post_init__(self) -> None:
        if self.rocof_hz_per_s is None and self.nadir_hz is None:
            raise InputError("A grid code needs a limit: rocof_hz_per_s, nadir_hz, or both.")
        for name in ("rocof_hz_per_s", "nadir_hz", "window_s", "margin"):
            if (value := getattr(self, name)) is not None or name in ("window_s", "margin"):
                object.__setattr__(self, name, positive(name, value, or_zero=name == "margin"))
        one_of("scope", self.scope, ("bus", "system"))
        if self.margin >= 1:
            raise InputError(f"margin is a fraction below 1, such as 0.1, not {self.margin:g}.")
        if not 0.02 <= self.window_s <= 10:
            raise InputError(f"window_s must be from 0.02 to 10 s, not {self.window_s:g}.")

    def __str__(self) -> str:
        where = "at every bus" if self.scope == "bus" else "at the centre of inertia"
        limits = []
        if self.rocof_hz_per_s:
            limits.append(f"RoCoF over {1000 * self.window_s:g} ms at most {self.rocof_hz_per_s:g} Hz/s {where}")
        if self.nadir_hz:
            limits.append(f"a nadir of at least {self.nadir_hz:g} Hz")
        return " and ".join(limits) + f", with a margin of {100 * self.margin:g} %" * bool(self.margin)

    def limits(self, f_hz: float) -> tuple[float, float]:
        """The highest RoCoF and the lowest frequency, with the margin."""
        if self.nadir_hz and not 0.85 * f_hz < self.nadir_hz < f_hz:
            raise InputError(
                f"nadir_hz is {self.nadir_hz:g}, but must be a little below the net's rated {f_hz:g} Hz. "
                "Correct it, or "
                "the net's f_hz (--f-hz)."
            )
        keep, none = 1 - self.margin, float("inf")
        return keep * (self.rocof_hz_per_s or none), f_hz - keep * (f_hz - (self.nadir_hz or -none))
