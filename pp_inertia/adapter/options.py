"""The options with which a net becomes a swing model. Public functions take them as keyword arguments."""

from dataclasses import dataclass
from typing import TypeVar

from pp_inertia.common.checks import one_of, positive

F = TypeVar("F")
TAU_S = 0.1


class _Unset(str):
    """Tells a default from the same word given by the caller."""


FLAT = _Unset("flat")
"""The default of `linearise`, which a requirement may replace by its own."""


@dataclass(frozen=True)
class ModelOptions:
    """Model options:
    model: "bus" puts each unit on its bus, "machine" behind its transient reactance.
    linearise: "flat" weights a branch by 1/x; "power_flow" weights it at the solution of runpp; "ac" also lets
        voltages move and counts marginal losses, and is the most accurate for RoCoF. A GridCode takes "ac"
        unless told otherwise.
    strict: Refuse to assume typical unit data.
    tau_s: The power measurement time constant of units that have droop but no inertia.
    """

    model: str
    linearise: str = "flat"
    strict: bool = False
    tau_s: float = TAU_S

    def __post_init__(self) -> None:
        one_of("model", self.model, ("bus", "machine"))
        one_of("linearise", self.linearise, ("flat", "power_flow", "ac"))
        object.__setattr__(self, "tau_s", positive("tau_s", self.tau_s))
        object.__setattr__(self, "strict", bool(self.strict))


def takes_model_options(function: F) -> F:
    """Ends a public function's docstring with that of ModelOptions."""
    options = (ModelOptions.__doc__ or "").replace("\n", "\n    ")
    function.__doc__ = f"{(function.__doc__ or '').rstrip()}\n\n    {options}"
    return function
