"""Holds a net against the voltages that its raw file states."""

from contextlib import suppress

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_inertia.adapter.network.injections import LOSSES
from pp_inertia.adapter.network.power_flow import first_guess
from pp_inertia.adapter.network.topology import quiet_pandapower, scratch_copy
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import listing
from pp_inertia.files.grids.per_unit import reactances
from pp_inertia.files.grids.psse_network import ISOLATED, Network
from pp_inertia.files.grids.psse_units import Units

_OTHER_SOLUTION_PU = {True: 0.05, False: 0.3}
"""A power flow this far from the voltages of a file that is solved, or is not, may have found another solution.

A smaller distance catches more such cases, and runs more sound ones twice.
"""
_NOTED_PU = 1e-3
"""Larger differences from the file's voltages get a note. A smaller limit would also report the file's rounding."""
_NOTED_DEGREES = 0.2
"""The same for angles."""
_NOTED_BUSES = 4
"""How many of the buses that are most out of balance a note names. More help the search, and lengthen the note."""


def power_mismatch(net: Net, network: Network, shunts: pd.DataFrame, units: Units) -> pd.Series:
    """By bus, the complex MVA that something else must feed in at the file's voltages."""
    buses = network.buses
    voltage = buses["vm"] * np.exp(1j * np.radians(buses["va"]))
    voltage = voltage.where(buses["type"] != ISOLATED)

    branches = network.branches[network.branches["on"]]
    tap = branches["ratio"] * np.exp(1j * np.radians(branches["angle"]))
    v_start = voltage[branches["start"]].to_numpy() / tap
    v_end = voltage[branches["end"]].to_numpy()
    series_current = (v_start - v_end) / (branches["r"] + 1j * reactances(branches))
    current_at_start = series_current + 0.5j * branches["b"] * v_start
    current_at_end = 0.5j * branches["b"] * v_end - series_current

    vm_at_shunts = np.abs(voltage[shunts["bus"]].to_numpy())
    loads = net["load"][net["load"]["in_service"]]
    running = [unit for unit in units.values() if unit["in_service"]]
    drawn = [
        (branches["start"], v_start * np.conj(current_at_start) * network.base_mva),
        (branches["end"], v_end * np.conj(current_at_end) * network.base_mva),
        (shunts["bus"], np.conj(shunts["y"]) * vm_at_shunts**2),
        (loads["bus"], loads["p_mw"] + 1j * loads["q_mvar"]),
        ([unit["bus"] for unit in running], [-complex(unit["p_mw"], unit["q_mvar"]) for unit in running]),
    ]
    terms = [pd.Series(np.asarray(power, complex), np.asarray(bus, int)) for bus, power in drawn]
    return pd.concat(terms).groupby(level=0).sum()


def solve_and_compare(net: Net, network: Network, mismatch: pd.Series) -> list[str]:
    """Runs the power flow, from the file's voltages if need be. Returns a note if it does not give them."""
    buses = network.buses
    if not solve(net, network):
        net["res_bus"] = net["res_bus"].iloc[:0]
        return ["the power flow does not converge, not even from the file's voltages."]

    _note_losses(net)
    error_pu, error_degrees = _voltage_errors(net, buses)
    if error_pu <= _NOTED_PU and error_degrees <= _NOTED_DEGREES:
        return []
    if network.solved:
        cause = f"At those the power is out of balance, most by {_largest_mismatches(net, mismatch)}"
    else:
        cause = "It is not solved, and no tap, switched shunt or reactive limit has acted on it"
    return [
        f"the power flow differs from the file's voltages by up to {error_pu:.4f} pu and {error_degrees:.2f}°. "
        f"{cause}. The slack takes up the difference."
    ]


def _note_losses(net: Net) -> None:
    """What each slack feeds in beyond a lossless power flow, so that its trip has its real size without one too."""
    lossless = scratch_copy(net, rows=True)
    lossless["user_pf_options"] = {}
    with quiet_pandapower():
        pp.rundcpp(lossless, numba=False)
    net["ext_grid"][LOSSES] = (net["res_ext_grid"]["p_mw"] - lossless["res_ext_grid"]["p_mw"]).fillna(0.0)


def solve(net: Net, network: Network) -> bool:
    """Whether the power flow converges. If it needs a better start than pandapower's own, the net keeps that option."""
    buses = network.buses
    converged = _converges(net, buses, **first_guess(net))
    if converged and _voltage_errors(net, buses)[0] < _OTHER_SOLUTION_PU[network.solved]:
        return True
    if not _converges(net, buses if network.solved else _idle_voltages(net, network), init="results"):
        return False
    net["user_pf_options"]["init"] = "results"
    return True


def _idle_voltages(net: Net, network: Network) -> pd.DataFrame:
    """The angles of a DC power flow, and the magnitudes that the set points and the ratios give without load."""
    index = network.buses.index
    branches = network.branches[network.branches["on"]]
    identity = sparse.identity(len(index), format="csr")
    start, end = (identity[index.get_indexer(branches[side])] for side in ("start", "end"))
    weighted = (start - end).T @ sparse.diags(1 / np.hypot(branches["r"], reactances(branches)).to_numpy())
    units = pd.concat(
        [net[et].loc[net[et]["in_service"], ["bus", "vm_pu"]] for et in ("ext_grid", "gen") if len(net[et])]
    )
    set_point = units.groupby("bus")["vm_pu"].first().reindex(index)
    held = np.where(set_point.notna(), 1e9, 1e-6)
    pull = weighted @ np.log(branches["ratio"].to_numpy()) + held * np.log(set_point.fillna(1.0).to_numpy())
    magnitude = np.exp(spsolve(sparse.csc_matrix(weighted @ (start - end) + sparse.diags(held)), pull))
    with suppress(UserWarning):
        pp.rundcpp(net, numba=False)
    return pd.DataFrame({"vm": magnitude, "va": net["res_bus"]["va_degree"].reindex(index).fillna(0.0)}, index)


def _converges(net: Net, buses: pd.DataFrame, **options: str | float) -> bool:
    """These voltages stand in res_bus for the power flow to start from."""
    net["res_bus"] = pd.DataFrame({"vm_pu": buses["vm"], "va_degree": buses["va"], "p_mw": 0.0, "q_mvar": 0.0})
    try:
        pp.runpp(net, numba=False, **options)
    except (pp.LoadflowNotConverged, UserWarning, FloatingPointError):
        return False
    return True


def _voltage_errors(net: Net, buses: pd.DataFrame) -> tuple[float, float]:
    """The largest differences between the power flow and the file, in pu and in degrees."""
    magnitude = net["res_bus"]["vm_pu"] - buses["vm"]
    angle = net["res_bus"]["va_degree"] - buses["va"]
    wrapped_angle = (angle + 180) % 360 - 180
    return magnitude.abs().fillna(0.0).max(), wrapped_angle.abs().fillna(0.0).max()


def _largest_mismatches(net: Net, mismatch: pd.Series) -> str:
    """Only what nothing at the bus makes up for: a gen's reactive power is free, and sgens and slacks take it all."""
    at_gen = mismatch.index.isin(net["gen"]["bus"])
    size = mismatch.abs().mask(at_gen, np.abs(mismatch.to_numpy().real))
    size = size.drop([*net["sgen"]["bus"], *net["ward"]["bus"], *net["ext_grid"]["bus"]], errors="ignore")
    return listing(f"{mva:,.0f} MVA at bus {bus}" for bus, mva in size.nlargest(_NOTED_BUSES).items())
