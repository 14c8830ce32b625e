"""The options with which a net becomes a swing model. Public functions take them as keyword arguments."""

from dataclasses import dataclass

from pp_inertia.common.checks import one_of, positive

TAU_S = 0.1
"""The default of `tau_s`. A longer time credits a converter's droop with more inertia."""


class _Unset(str):
    """Tells a default from the same word given by the caller."""


FLAT = _Unset("flat")
"""The default of `linearise`, which a requirement may replace by its own."""


@dataclass(frozen=True)
class ModelOptions:
    """The checked options, whose meaning `run_market` describes."""

    model: str
    linearise: str = "flat"
    strict: bool = False
    tau_s: float = TAU_S

    def __post_init__(self) -> None:
        one_of("model", self.model, ("bus", "machine"))
        one_of("linearise", self.linearise, ("flat", "power_flow", "ac"))
        object.__setattr__(self, "tau_s", positive("tau_s", self.tau_s))
        object.__setattr__(self, "strict", bool(self.strict))
