"""Loads sheets with offers of operating measures into a net. Their rows name units, where other bids name buses."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.commitment import COMMITMENT
from pp_inertia.adapter.offers.curtailment import CURTAILMENT
from pp_inertia.adapter.offers.operating import OperatingMeasure
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.references import TRIPPING, buses_of_units
from pp_inertia.adapter.units.sheet import find_units
from pp_inertia.errors import Faults
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.buses import resolve_buses
from pp_inertia.files.sheets.inputs import header_of, read_for_net, read_lots
from pp_inertia.files.sheets.layout import source_of
from pp_inertia.files.sheets.sheet import Reading, Understood


def load_curtailment_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.curtailment_offer by the rows of a CSV or xlsx sheet.

    A row names its infeed under `unit`, or by `et` and `element`. It needs `capacity_mw` and `price_per_mwh`.

    Parameters
    ----------
    net : pandapowerNet
        The net with the units that the sheet names.
    path : str or Path
        The CSV or xlsx file. A workbook may have tabs with other bids too.
    decimal, encoding, columns
        As for `load_offers`.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.
    """
    return _load(net, path, CURTAILMENT, Reading(decimal, encoding, columns))


def load_commitment_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.commitment_offer by the rows of a CSV or xlsx sheet.

    A row names its machine under `unit`, or by `et` and `element`. It needs `price_per_h`, and may have `p_mw`.

    Parameters
    ----------
    net : pandapowerNet
        The net with the units that the sheet names.
    path : str or Path
        The CSV or xlsx file. A workbook may have tabs with other bids too.
    decimal, encoding, columns
        As for `load_offers`.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.
    """
    return _load(net, path, COMMITMENT, Reading(decimal, encoding, columns))


def _load(net: Net, path: PathLike, product: OperatingMeasure, reading: Reading) -> Understood:
    rows, understood = read_lots(net, path, product.name, reading, partial(_read_lot, net, path, product))
    product.add(net, rows, Path(path).name, replace=True)
    return understood


def _read_lot(net: Net, path: PathLike, product: OperatingMeasure, reading: Reading) -> tuple[pd.DataFrame, Understood]:
    source = source_of(Path(path), reading.tab)
    needed = [column for column, blank in product.amounts().items() if blank is None]
    sheet, understood = read_for_net(net, path, product.name, needed, reading)
    faults = Faults()
    stated_bus = np.asarray(resolve_buses(net, sheet, source, faults, header_of(understood, "bus")), float)
    named = sheet.reindex(columns=["et", "element", "unit"]).rename(columns={"unit": "name"})
    units = find_units(net, named, source, faults, TRIPPING)
    faults.check()
    rows = sheet.assign(et=[et for et, _ in units.values()], element=[element for _, element in units.values()])
    table = Table.of_rows(net, rows, source, faults)
    own_bus = buses_of_units(net, table, np.ones(len(rows), bool), stated_bus)
    elsewhere = ~np.isnan(stated_bus) & (stated_bus != own_bus)
    table.refuse(
        elsewhere, "the bus is not that of the unit", "Correct the bus or the unit, or delete the column of buses"
    )
    columns = product.columns(table)
    faults.check()
    return pd.DataFrame(columns), understood
