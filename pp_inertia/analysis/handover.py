"""export_psse: the user's own raw and dyr files with the awards added, for their simulator to confirm them."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.full_model import AS_IN_THE_NET
from pp_inertia.adapter.full_reader import read_dynamic_model
from pp_inertia.adapter.offers.commitment import COMMITMENT
from pp_inertia.adapter.offers.contracts import create_contracts
from pp_inertia.adapter.offers.curtailment import CURTAILMENT
from pp_inertia.adapter.offers.measures import carry_out, measure_offers
from pp_inertia.adapter.offers.set_points import SetPoint, run_at
from pp_inertia.adapter.options import TAU_S
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.units.contracts import RESPONSE_MW, read_contracts
from pp_inertia.adapter.units.data import CONTROL_COLUMNS, DATA_COLUMNS, DYNAMIC_COLUMNS
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.reserve import ResponseTerms
from pp_inertia.errors import Faults, InertiaWarning, InputError, count, listing, rows_of, warn
from pp_inertia.files.disk import PathLike, read_bytes, write_files
from pp_inertia.files.export import csv_files
from pp_inertia.files.grids import load_grid
from pp_inertia.files.grids.psse import FILE_DIGEST, digest_of
from pp_inertia.files.grids.psse_dispatch import WRITTEN, with_dispatch
from pp_inertia.files.grids.psse_writer import NewUnit, with_units
from pp_inertia.results.bids import awards_in, book_of
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result

_UNIT_DATA = (*DATA_COLUMNS, *DYNAMIC_COLUMNS, *CONTROL_COLUMNS)
_GRID = {
    "bus": ("vn_kv",),
    "line": ("from_bus", "to_bus", "r_ohm_per_km", "x_ohm_per_km", "length_km"),
    "trafo": ("hv_bus", "lv_bus", "vk_percent", "sn_mva"),
    "impedance": ("from_bus", "to_bus", "xft_pu", "sn_mva"),
    "gen": ("bus", *_UNIT_DATA),
    "ext_grid": ("bus", *_UNIT_DATA),
}
"""What files must have in common with a net that was not read from them."""
_OPERATION: dict[str, tuple[str, ...]] = dict.fromkeys(
    ["gen", "sgen", "load", "storage", "shunt"], ("bus", "p_mw", "q_mvar", "in_service")
)
_OPERATION |= dict.fromkeys(["bus", "line", "trafo", "impedance", "ext_grid"], ("in_service",))


def export_psse(
    net: Net, folder: PathLike, *, raw: PathLike, dyr: PathLike, encoding: str | None = None
) -> tuple[Path, Path]:
    """Write the net's own raw and dyr files with the awards added as units, in models of PSS/E's library.

    Parameters
    ----------
    net : pandapowerNet
        A net that was read from these files. It holds a market's result, or contracts from a tender's `add_to`.
    folder : str or path-like
        Where to write. It is created if need be. The files keep their names.
    raw, dyr : str or path-like
        The case. They are never overwritten.
    encoding : str, optional
        As for `load_grid`.

    Returns
    -------
    tuple of Path
        The new raw file and the new dyr file.

    Raises
    ------
    InputError
        The files are not this net's, the net has no result and no contracts, or an input would be overwritten.

    Warns
    -----
    InertiaWarning
        With what the library models cannot state, and what has been edited in the net since it was read.

    Notes
    -----
    Without operating measures, every record of the inputs stays as it is, and so does the power flow. A generator or
    a load that is curtailed or started gets its new set point, and the case gets the power flow with it. A table
    NAME_awards.csv beside the files lists each contract with its new bus, and with the terms that the models lack:
    fast response, and limits on power.
    """
    check_net(net)
    sources = [Path(raw), Path(dyr)]
    raw_data, dyr_data = map(read_bytes, sources)
    targets = [Path(folder, source.name) for source in sources]
    table_path = Path(folder, f"{sources[0].stem}_awards.csv")
    if sources[0].suffix.lower() != ".raw":
        raise InputError(f"{raw} is no .raw file, and only those can be written. Save the case as one.")
    if any(target.exists() and target.samefile(source) for target in (*targets, table_path) for source in sources):
        raise InputError(f"Writing to {folder} would overwrite the case itself. Name another folder.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InertiaWarning)
        case = load_grid(raw, dyr=dyr, f_hz=net["f_hz"], encoding=encoding)
    same_files = net.get(FILE_DIGEST) == digest_of(raw_data, dyr_data)
    _refuse_other_grid(net, case, same_files=same_files)
    notes: list[str] = []
    awarded = _with_contracts(net, case, notes)
    if operated := _with_its_measures(case, awarded):
        raw_data = with_dispatch(raw_data, sources[0], case, operated, encoding)
        case = operated
    notes = _edits(awarded, case) + notes

    units, table = _awards(awarded, case)
    *files, buses = with_units(raw_data, sources[0], dyr_data, sources[1], units, encoding)
    table.insert(2, "new_bus", pd.Series(buses, table.index[: len(buses)], "Int64"))
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror or error}.") from error
    warn(notes + _unstated(table, table_path))
    write_files(dict(zip(targets, files, strict=True)) | csv_files({"awards": table}, table_path))
    return targets[0], targets[1]


def _differing(ours: pd.DataFrame, theirs: pd.DataFrame, columns: tuple[str, ...]) -> pd.Index:
    """The rows that only one has, or that differ in these columns."""
    rows = ours.index.union(theirs.index)
    differs = ~(rows.isin(ours.index) & rows.isin(theirs.index))
    for column in columns:
        first, second = (table.reindex(index=rows, columns=[column])[column] for table in (ours, theirs))
        ours_value, their_value = (pd.to_numeric(each, errors="coerce").astype(float) for each in (first, second))
        differs |= ~(
            np.isclose(ours_value, their_value, rtol=1e-6) | (first == second) | (first.isna() & second.isna())
        ).to_numpy()
    return rows[differs]


def _contract_rows(sgen: pd.DataFrame, case: Net) -> pd.Index:
    """Those that the case does not have already."""
    marked = sgen.filter(["follows_bus", RESPONSE_MW]).apply(pd.to_numeric, errors="coerce").gt(0).any(axis=1)
    return sgen.index[marked].difference(case["sgen"].index)


def _differences(net: Net, case: Net, tables: dict[str, tuple[str, ...]]) -> list[str]:
    """Return the rows in which the net differs from the case, apart from its contracts."""
    net = {**net, "sgen": net["sgen"].drop(_contract_rows(net["sgen"], case))}
    rows = {name: _differing(net[name], case[name], columns) for name, columns in tables.items()}
    return [rows_of(name, index) for name, index in rows.items() if len(index)]


def _refuse_other_grid(net: Net, case: Net, *, same_files: bool) -> None:
    of_grid = _differences(net, case, _GRID)
    if (of_grid and not same_files) or not net["bus"].index.sort_values().equals(case["bus"].index.sort_values()):
        raise InputError(
            f"These files do not belong to this net: they differ from it in {'; '.join(of_grid)}. "
            "Name the raw and dyr files that the net was read from, and leave its buses as they are."
        )


def _edits(net: Net, case: Net) -> list[str]:
    """Return a note on what the net has otherwise than the files."""
    edited = list(dict.fromkeys(_differences(net, case, _GRID) + _differences(net, case, _OPERATION)))
    if not edited:
        return []
    return [f"The net differs from the files in {'; '.join(edited)}. The files keep their own, so figures will differ."]


def _with_its_measures(case: Net, net: Net) -> Net | None:
    """Return the case, solved at the net's set points for the units that offer a measure; or None if they are equal."""
    import pandapower as pp

    operated = copy.deepcopy(case)
    for product in (CURTAILMENT, COMMITMENT):
        offers = Table(net, product.table, Faults())
        for et, element in zip(offers.texts("et"), offers.numbers("element"), strict=True):
            if et in WRITTEN and element in case[et].index and element in net[et].index:
                unit = SetPoint.read(net, et, int(element))
                if unit.in_service and unit[:2] != SetPoint.read(case, et, int(element))[:2]:
                    run_at(operated, et, int(element), unit.infeed_mw)
    if not _differences(operated, case, _OPERATION):
        return None
    try:
        pp.runpp(operated, init="results")
    except pp.LoadflowNotConverged as error:
        raise InputError(
            "The raw file has no power flow with the net's operating measures. Name the file that they were chosen for."
        ) from error
    return operated


def _with_contracts(net: Net, case: Net, notes: list[str]) -> Net:
    """A copy, in which the awards of a market are contracts too, and its operating measures are carried out."""
    contracted = len(_contract_rows(net["sgen"], case)) > 0
    if not (has_result(net) or contracted or _with_its_measures(case, net)):
        raise InputError("The net has no awards. Clear a market on it, or add a tender's contracts with add_to.")
    net = copy.deepcopy(net)
    if not has_result(net):
        return net
    try:
        result = read_result(net)
    except InputError:
        if not contracted:
            raise
        notes.append("The net's market result is from before its contracts, and is left out.")
        return net
    offers, award = book_of(net, result._by_product, "result"), awards_in(result._by_product)
    carry_out(net, measure_offers(offers), award[offers.hourly])
    code = result.requirement.grid_code
    create_contracts(net, offers, award, (code and code.device) or Device())
    return net


def _awards(net: Net, case: Net) -> tuple[list[NewUnit], pd.DataFrame]:
    """The units to add; and a table of all contracts, which begins with those."""
    rows = _contract_rows(net["sgen"], case)
    model = read_dynamic_model(net, "flat", False, TAU_S, AS_IN_THE_NET).model
    is_new = (model.units.et == "sgen") & np.isin(model.units.element, rows)
    faults = Faults()
    contracts = read_contracts(net, model, is_new & model.grid.running, faults)
    faults.check()
    bus = model.buses[model.units.bus]
    vm_pu = case["res_bus"]["vm_pu"].reindex(bus).to_numpy()
    if np.isnan(vm_pu[contracts.units]).any():
        raise InputError(
            "The raw file has no power flow at the awards' buses, so no unit can be set to leave it as it is."
        )
    units = [NewUnit(int(bus[each.unit]), float(vm_pu[each.unit]), *each[1:]) for each in contracts.inertia]

    described = pd.DataFrame({"name": model.units.name, "bus": bus}).loc[contracts.units]
    inertial = [each.unit for each in contracts.inertia]
    built = {
        "technology": ["condenser" if unit.condenser else "converter" for unit in units],
        "inertia_mws": [unit.mws for unit in units],
        "sn_mva": [unit.mva for unit in units],
        "p_max_mw": [(unit.device.p_max_pu or np.nan) * unit.mva for unit in units],
    }
    terms = pd.DataFrame({name: contracts.columns[name] for name in (RESPONSE_MW, *ResponseTerms._fields)})
    terms["converter"] = contracts.converter
    terms["headroom_mw"] = contracts.columns["headroom_mw"]
    return units, described.join(pd.DataFrame(built, inertial)).join(terms).rename_axis(None)


def _unstated(table: pd.DataFrame, path: Path) -> list[str]:
    kinds = {
        "fast response": table[RESPONSE_MW].notna(),
        "limit on the power": table["inertia_mws"].notna() & table[["p_max_mw", "headroom_mw"]].notna().any(axis=1),
    }
    return [
        f"The library models do not state the {kind} of {count(int(rows.sum()), 'award')} "
        f"({listing(table['name'][rows], 3)}), so a simulation of the files lacks it. {path.name} has the terms."
        for kind, rows in kinds.items()
        if rows.any()
    ]
