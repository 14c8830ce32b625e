"""Turns per-unit branches into the lines, transformers and impedances of a net, with the same admittances.

A branch is a π section of r + jx and total charging b, on the net's sn_mva, behind an ideal transformer of
ratio·exp(j·angle) at its from end.
"""

from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net

TIE_PU = 1e-6
"""Stands in for a reactance of zero, which would be an infinite susceptance.

A smaller one ties the buses more closely, and makes the admittance matrix worse conditioned.
"""
_ROUNDING_PU = 1e-9
_UNLIMITED = 99999.0
"""pandapower's mark for a branch without a rating."""


def create(creator: Callable[..., object], net: Net, **columns: object) -> None:
    """Call one of pandapower's plural creators with arrays, since it would align a Series by its index."""
    arrays = {name: cells.to_numpy() for name, cells in columns.items() if isinstance(cells, pd.Series)}
    if all(len(array) > 0 for array in arrays.values()):
        creator(net, **(columns | arrays))


def create_shunts(net: Net, buses: pd.Series, **columns: object) -> None:
    """Each rated at its bus's voltage. pandapower's default for that goes astray where bus and shunt indices match."""
    create(pp.create_shunts, net, buses=buses, vn_kv=buses.map(net["bus"]["vn_kv"]), **columns)


def reactances(branches: pd.DataFrame) -> pd.Series:
    """With a tie where there is none but for rounding, as in the star of a three-winding transformer."""
    return branches["x"].mask(branches["x"].abs() < _ROUNDING_PU, TIE_PU)


def add_branches(net: Net, branches: pd.DataFrame) -> None:
    """Columns: start and end (indices of net.bus), r, x, b, ratio, angle (degrees), rate_mva, on and name."""
    kv = net["bus"]["vn_kv"]
    rate = branches["rate_mva"]
    rows = branches.assign(
        start_kv=branches["start"].map(kv),
        end_kv=branches["end"].map(kv),
        x=reactances(branches),
        rate_mva=rate.where((rate > 0) & np.isfinite(rate)),
    )
    tapped = (rows["ratio"] != 1) | (rows["angle"] != 0)
    same_kv = rows["start_kv"] == rows["end_kv"]
    kinds = (
        (_add_lines, ~tapped & same_kv),
        (_add_transformers, tapped),
        (_add_impedances, ~tapped & ~same_kv),
    )
    for add, chosen in kinds:
        if chosen.any():
            add(net, rows[chosen].reset_index(drop=True))


def _add_lines(net: Net, rows: pd.DataFrame) -> None:
    base_ohm = rows["end_kv"] ** 2 / net["sn_mva"]
    create(
        pp.create_lines_from_parameters,
        net,
        from_buses=rows["start"],
        to_buses=rows["end"],
        length_km=1.0,
        r_ohm_per_km=rows["r"] * base_ohm,
        x_ohm_per_km=rows["x"] * base_ohm,
        c_nf_per_km=1e9 * rows["b"] / base_ohm / (2 * np.pi * net["f_hz"]),
        max_i_ka=(rows["rate_mva"] / rows["end_kv"] / np.sqrt(3)).fillna(_UNLIMITED),
        type="ol",
        max_loading_percent=100.0,
        in_service=rows["on"],
        name=rows["name"],
    )


def _add_impedances(net: Net, rows: pd.DataFrame) -> None:
    rating = rows["rate_mva"].fillna(_UNLIMITED)
    scale = rating / net["sn_mva"]
    r = rows["r"] * scale
    x = rows["x"] * scale
    b_per_end = rows["b"] / 2 / scale
    create(
        pp.create_impedances,
        net,
        from_buses=rows["start"],
        to_buses=rows["end"],
        rft_pu=r,
        rtf_pu=r,
        xft_pu=x,
        xtf_pu=x,
        bf_pu=b_per_end,
        bt_pu=b_per_end,
        gf_pu=0.0,
        gt_pu=0.0,
        sn_mva=rating,
        in_service=rows["on"],
        name=rows["name"],
    )


def _add_transformers(net: Net, rows: pd.DataFrame) -> None:
    # Seen from its other end, a branch has the inverse ratio and angle, and ratio² times the impedance.
    steps_up = rows["start_kv"] < rows["end_kv"]
    rating = rows["rate_mva"].fillna(_UNLIMITED)
    ratio = rows["ratio"].mask(steps_up, 1 / rows["ratio"])
    percent_per_pu = 100 * rating / net["sn_mva"] * (rows["ratio"] ** 2).where(steps_up, 1.0)
    create(
        pp.create_transformers_from_parameters,
        net,
        hv_buses=rows["start"].mask(steps_up, rows["end"]),
        lv_buses=rows["end"].mask(steps_up, rows["start"]),
        sn_mva=rating,
        vn_hv_kv=np.maximum(rows["start_kv"], rows["end_kv"]),
        vn_lv_kv=np.minimum(rows["start_kv"], rows["end_kv"]),
        vk_percent=np.copysign(np.hypot(rows["r"], rows["x"]), rows["x"]) * percent_per_pu,
        vkr_percent=rows["r"] * percent_per_pu,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=rows["angle"].mask(steps_up, -rows["angle"]),
        tap_side="hv",
        tap_neutral=0,
        tap_pos=np.sign(ratio - 1),
        tap_step_percent=100 * (ratio - 1).abs(),
        tap_changer_type="Ratio",
        max_loading_percent=100.0,
        in_service=rows["on"],
        name=rows["name"],
    )
    _add_charging(net, rows.set_axis(net["trafo"].index[-len(rows) :]))


def _add_charging(net: Net, transformers: pd.DataFrame) -> None:
    """A shunt at each end of the transformers, which come indexed as in net.trafo.

    pandapower's magnetising branch cannot be capacitive, and sits between two halves of the impedance.
    """
    charged = transformers[transformers["b"] != 0]
    names = [f"charging of trafo {index}" for index in charged.index]
    charging_seen_from = {"start": charged["b"] / charged["ratio"] ** 2, "end": charged["b"]}
    for side, b in charging_seen_from.items():
        q_mvar = -b / 2 * net["sn_mva"]
        create_shunts(net, buses=charged[side], q_mvar=q_mvar, in_service=charged["on"], name=names)
