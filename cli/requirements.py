"""The options that state a requirement."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import pp_inertia as ppi

from .options import group
from .results import holds_result

if TYPE_CHECKING:
    Requirement = ppi.GridCode | ppi.InertiaFloor | ppi.PrimaryEffort | ppi.Rocof | ppi.H2Bound


def _device(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> ppi.Device | None:
    if not values:
        return None
    pairs = [text.partition("=") for text in values]
    try:
        return ppi.Device(**{name.strip(): float(value) for name, _, value in pairs})
    except ppi.InputError:
        raise
    except (TypeError, ValueError):
        raise click.BadParameter("give h_s, x_pu, lagged, lag_s or p_max_pu with a number, as in x_pu=0.15.") from None


device = click.option(
    "--device",
    multiple=True,
    callback=_device,
    metavar="NAME=VALUE",
    help="What awards are built as in the full model. Repeatable.  [default: h_s=10 x_pu=0.2 lagged=0.8 lag_s=0.1]",
)
load_damping = click.option(
    "--load-damping",
    "load_damping_percent_per_hz",
    type=float,
    metavar="PERCENT_PER_HZ",
    help="How the power of all loads follows frequency.  [default: each load's own]",
)
zip_percent = click.option(
    "--zip",
    "zip_percent",
    type=float,
    nargs=3,
    metavar="Z I P",
    help="Percent of constant impedance, current and power in all loads.  [default: their own, or typical]",
)
FREQUENCY_LIMITS = {"nadir_hz", "zenith_hz", "steady_state_deviation_hz"}


def _code_arguments(
    window_s: float | None,
    nadir_hz: float | None,
    zenith_hz: float | None,
    steady_state_deviation_hz: float | None,
    margin: float | None,
    device: ppi.Device | None,
    load_damping_percent_per_hz: float | None,
    zip_percent: tuple[float, ...] | None,
    linear: bool | None,
    buy_stability: bool | None,
) -> dict[str, Any]:
    """Those of GridCode that are given, besides its RoCoF and its scope."""
    return {name: value for name, value in locals().items() if value is not None}


code = group(
    "code",
    _code_arguments,
    click.option(
        "--window", "window_s", type=float, metavar="S", help="Window of a grid code's RoCoF.  [default: 0.5]"
    ),
    click.option("--nadir", "nadir_hz", type=float, metavar="HZ", help="Lowest frequency that the grid code allows."),
    click.option("--zenith", "zenith_hz", type=float, metavar="HZ", help="Highest frequency that it allows."),
    click.option(
        "--steady-state",
        "steady_state_deviation_hz",
        type=float,
        metavar="HZ",
        help="How far from rated frequency it may settle.",
    ),
    click.option("--margin", type=float, help="Fraction of the grid code's limits to keep in hand.  [default: 0]"),
    device,
    load_damping,
    zip_percent,
    click.option("--linear", is_flag=True, default=None, help="Simulate the linearised equations."),
    click.option(
        "--buy-stability/--no-buy-stability",
        default=None,
        help="Whether a market also cures events after which the grid fails, or sets them all aside.  [default: cure]",
    ),
)


def _floor(texts: tuple[str, ...]) -> ppi.InertiaFloor:
    usage = "--floor takes one number, as in 40000, or each zone once, as in north=40000."
    pairs = [text.rpartition("=") for text in texts]
    try:
        by_zone = {zone.strip(): float(mws) for zone, _, mws in pairs}
    except ValueError:
        raise click.UsageError(usage) from None
    if len(texts) == 1 and "" in by_zone:
        return ppi.InertiaFloor(by_zone[""])
    if len(by_zone) != len(texts) or "" in by_zone:
        raise click.UsageError(usage)
    return ppi.InertiaFloor(by_zone)


def _effort(
    pi_tot: float | None, limit: float | None, weight: float | None, all_buses: bool, h2_bound: str | None
) -> ppi.PrimaryEffort | ppi.H2Bound:
    if pi_tot is None or (limit is None) == (weight is None):
        raise click.UsageError("Give --pi-tot with either --limit or --weight.")
    if h2_bound and all_buses:
        raise click.UsageError("--all-buses does not go with --h2-bound.")
    if h2_bound:
        return ppi.H2Bound(pi_tot, limit, weight=weight, output=h2_bound)
    return ppi.PrimaryEffort(pi_tot, limit, weight=weight, buses="all" if all_buses else None)


def _requirement(
    rocof: float | None,
    scope: Any,
    pi_tot: float | None,
    limit: float | None,
    weight: float | None,
    all_buses: bool,
    h2_bound: str | None,
    floor: tuple[str, ...],
    code: dict[str, Any],
) -> Requirement | None:
    """The one requirement that the options state, or None if they state none."""
    code_given = bool(code.keys() & {"window_s", *FREQUENCY_LIMITS})
    frequency_given = code_given or rocof is not None
    effort_given = all_buses or any(value is not None for value in (pi_tot, limit, weight, h2_bound))
    if code and not code_given:
        raise click.UsageError(
            "--load-damping, --zip, --linear, --margin, --device and --no-buy-stability go with a grid code: "
            "give --window or --nadir too."
        )
    if [frequency_given, effort_given, bool(floor)].count(True) > 1:
        raise click.UsageError("Give one requirement: --rocof, --floor, or --pi-tot with its options.")
    if scope and not frequency_given:
        raise click.UsageError("--scope goes with --rocof.")

    if code_given:
        return ppi.GridCode(rocof, scope=scope or "bus", **code)
    if rocof is not None:
        return ppi.Rocof(rocof, scope or "bus")
    if effort_given:
        return _effort(pi_tot, limit, weight, all_buses, h2_bound)
    if floor:
        return _floor(floor)
    return None


requirement = group(
    "requirement",
    _requirement,
    click.option(
        "--rocof",
        type=float,
        metavar="HZ_PER_S",
        help="Limit on the RoCoF after each event; without --window or another limit, on the initial one.",
    ),
    code,
    click.option(
        "--floor", multiple=True, metavar="[ZONE=]MWS", help="Least inertia of each island, or of a zone. Repeatable."
    ),
    click.option("--scope", type=click.Choice(["bus", "zone", "system"]), help="Where --rocof holds.  [default: bus]"),
    click.option("--pi-tot", type=float, help="Total disturbance strength, for the paper's primary effort."),
    click.option("--limit", type=float, help="With --pi-tot: guarantee this worst case."),
    click.option("--weight", type=float, help="With --pi-tot: trade the worst case against cost with this weight."),
    click.option("--all-buses", is_flag=True, help="With --pi-tot: disturb every bus, not only the nodes."),
    click.option(
        "--h2-bound",
        type=click.Choice(["frequency", "primary_effort", "coherency"]),
        help="With --pi-tot: use the bound on this H2 norm.",
    ),
)


def needed(requirement: Requirement | None) -> Requirement:
    if requirement is None:
        raise click.UsageError("Give a requirement, such as --rocof 1, or --pi-tot 9 --limit 0.29.")
    return requirement


def needed_or_stored(requirement: Requirement | None, options: dict[str, Any], net: Any) -> Requirement | None:
    """None stands for the run that a result file records, with all its options."""
    if not options and holds_result(net):
        return requirement
    return needed(requirement)
