"""The market as the `run` function of pandapower's run_timeseries."""

from collections.abc import Callable
from typing import Any

from pandapower.auxiliary import LoadflowNotConverged

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.clearing.run import run_market
from pp_inertia.errors import ClearingError
from pp_inertia.requirements import check_requirement
from pp_inertia.requirements.base import Requirement


class _StepNotCleared(ClearingError, LoadflowNotConverged):  # type: ignore[misc]
    """run_timeseries records this as a failed step, and goes on if it was told to continue on divergence."""


def timeseries_run(requirement: Requirement, **options: Any) -> Callable[..., None]:
    """A function for `run_timeseries(net, run=...)` that calls `run_market` with these arguments in each step.

    Parameters
    ----------
    requirement : Requirement
        What the market buys in each step, such as a `Rocof` limit.
    **options
        Keyword arguments of `run_market`.

    Returns
    -------
    callable
        Takes the net, and ignores the power flow's options that `run_timeseries` passes.

    Raises
    ------
    InputError
        `requirement` is not a requirement. The options are checked in the first step.

    Notes
    -----
    This call changes nothing. Each step writes the result tables of `run_market` into the net, and sets
    `net.converged` to whether the market cleared. A step that does not clear raises a `ClearingError` that pandapower
    takes for a diverged power flow, so `continue_on_divergence=True` goes on to the next step.
    """
    check_requirement(requirement)

    def run(net: Net, **_power_flow_options: Any) -> None:
        net["converged"] = False
        try:
            run_market(net, requirement, **options)
        except ClearingError as error:
            raise _StepNotCleared(str(error)) from error
        net["converged"] = True

    return run
