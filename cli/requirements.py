"""The options that state a requirement."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import pp_inertia as ppi

from .options import group

if TYPE_CHECKING:
    Requirement = ppi.GridCode | ppi.InertiaFloor | ppi.PrimaryEffort | ppi.Rocof | ppi.H2Bound


def _device(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> ppi.Device | None:
    try:
        given = {name.strip(): float(value) for name, _, value in (text.partition("=") for text in values)}
        return ppi.Device(**given) if given else None
    except ppi.InputError:
        raise
    except (TypeError, ValueError):
        raise click.BadParameter("give h_s, x_pu, lagged or lag_s with a number, as in x_pu=0.15.") from None


device = click.option(
    "--device",
    multiple=True,
    callback=_device,
    metavar="NAME=VALUE",
    help="What awards are built as in the full model. Repeatable.  [default: h_s=10 x_pu=0.2 lagged=0.8 lag_s=0.1]",
)
nadir = click.option(
    "--nadir", "nadir_hz", type=float, metavar="HZ", help="Lowest frequency that the grid code allows."
)
margin = click.option("--margin", type=float, help="Fraction of the grid code's limits to keep in hand.  [default: 0]")


def _floor(texts: tuple[str, ...]) -> ppi.InertiaFloor:
    try:
        floors = {zone.strip(): float(mws) for zone, _, mws in (text.rpartition("=") for text in texts)}
    except ValueError:
        floors = {}
    if len(floors) != len(texts) or ("" in floors and len(floors) > 1):
        raise click.UsageError("--floor takes one number, as in 40000, or each zone once, as in north=40000.")
    return ppi.InertiaFloor(floors.get("", floors))


def _requirement(
    rocof: float | None,
    scope: Any,
    pi_tot: float | None,
    limit: float | None,
    weight: float | None,
    all_buses: bool,
    h2_bound: str | None,
    window_s: float | None,
    nadir_hz: float | None,
    margin: float | None,
    device: ppi.Device | None,
    floor: tuple[str, ...],
) -> Requirement | None:
    effort = (pi_tot, limit, weight, all_buses or None, h2_bound) != (None,) * 5
    code = window_s is not None or nadir_hz is not None
    if not code and (margin is not None or device):
        raise click.UsageError("--margin and --device go with a grid code: give --window or --nadir too.")
    if (rocof is not None or code) + effort + bool(floor) > 1:
        raise click.UsageError("Give one requirement: --rocof, --floor, or --pi-tot with its options.")
    if code:
        return ppi.GridCode(
            rocof, nadir_hz, 0.5 if window_s is None else window_s, scope or "bus", margin or 0.0, device
        )
    if rocof is not None:
        return ppi.Rocof(rocof, scope or "bus")
    if scope:
        raise click.UsageError("--scope goes with --rocof.")
    if not effort:
        return _floor(floor) if floor else None
    if pi_tot is None or (limit is None) == (weight is None):
        raise click.UsageError("Give --pi-tot with either --limit or --weight.")
    if h2_bound and all_buses:
        raise click.UsageError("--all-buses does not go with --h2-bound.")
    if h2_bound:
        return ppi.H2Bound(pi_tot, limit, weight=weight, output=h2_bound)
    return ppi.PrimaryEffort(pi_tot, limit, weight=weight, buses="all" if all_buses else None)


requirement = group(
    "requirement",
    _requirement,
    click.option(
        "--rocof",
        type=float,
        metavar="HZ_PER_S",
        help="Limit on the RoCoF after each event; alone, on the initial one.",
    ),
    click.option(
        "--window", "window_s", type=float, metavar="S", help="Make it a grid code, with RoCoF over this window."
    ),
    nadir,
    margin,
    device,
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
    return requirement if not options and len(net.get("res_inertia_run", ())) else needed(requirement)
