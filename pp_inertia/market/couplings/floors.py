"""Constraints that share no site."""

from dataclasses import dataclass

from pp_inertia.common.arrays import Floats


@dataclass(frozen=True)
class Floors:
    """(12): constraint i has its residual inertia plus whatever is placed at site i."""

    residual: Floats

    @property
    def sites(self) -> int:
        return len(self.residual)

    def inertia(self, placed: Floats) -> Floats:
        return self.residual + placed

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        return multiplier
