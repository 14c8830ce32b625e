"""net.res_inertia_set: the allowed set as a table, and the key that says whether it still holds."""

import json

import numpy as np
import pandas as pd

from pp_inertia.adapter.purchase import Rig
from pp_inertia.clearing.allowed import Allowed, Piece
from pp_inertia.common.arrays import Ints
from pp_inertia.dynamics.blocks import Block
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.requirements.grid_code import GridCode

MEASURES = ["rocof", "nadir"]


def site_names(rig: Rig) -> list[str]:
    sites = rig.sites
    return [
        f"mws at {bus}" if np.isnan(ramp) else f"mw at {bus} after {delay:.10g} over {ramp:.10g}"
        for bus, delay, ramp in zip(rig.full.model.buses[sites.bus], sites.delay_s, sites.ramp_s, strict=True)
    ]


def _limits(block: Block) -> list[float]:
    return [block.clip.low, block.clip.high] if block.clip else []


def key_of(rig: Rig, shocks: Shocks, events: Ints, code: GridCode) -> str:
    """Weighted sums of all that the set rests on. Unlike a hash, they survive the rounding of a saved net."""
    full = rig.full
    parts = [
        np.concatenate([np.r_[b.point, b.matrix.ravel(), b.band, b.rates, _limits(b)] for b in full.blocks]),
        np.r_[full.jacobian @ np.cos(np.arange(len(full.free))), full.free, full.voltage, full.model.grid.f_hz],
        np.r_[events, shocks.point, shocks.block, shocks.power.real, shocks.power.imag],
        np.r_[full.model.buses, full.model.grid.point],
    ]
    sums = [float(np.arcsinh(np.nan_to_num(part)) @ (2 + np.sin(np.arange(len(part))))) for part in parts]
    return json.dumps([code.to_json(), sums])


def to_table(allowed: Allowed, blind: Allowed, events: Ints, names: list[str]) -> pd.DataFrame:
    """The planes beyond those of `blind` were added after the bids were seen."""
    tables = []
    for number, (piece, before) in enumerate(zip(allowed.pieces, blind.pieces, strict=True)):
        described = {
            "piece": number,
            "event": events[piece.criterion // 2],
            "measure": np.array(MEASURES, object)[piece.criterion % 2],
            "repair": np.arange(len(piece.required)) >= len(before.required),
            "required_mws": piece.required,
            "constant_mws": piece.constant,
        }
        tables.append(pd.concat([pd.DataFrame(described), pd.DataFrame(piece.matrix, columns=names)], axis=1))
    return pd.concat(tables, ignore_index=True)


def stored(known: list[tuple[str, pd.DataFrame]], key: str, events: Ints, names: list[str]) -> Allowed | None:
    """A known set for the same grid, events and code, if it has all these sites. Its repairs are left out."""
    code, sums = json.loads(key)
    for text, table in known:
        try:
            then, before, planes = json.loads(text)
            if then == code and np.allclose(before, sums, 0, 1e-6) and set(names) <= set(table):
                table = table[~table["repair"].astype(bool)]
                event, measure = pd.Index(events).get_indexer(table["event"]), table["measure"].eq("nadir").to_numpy()
                columns = (table[column].to_numpy(float) for column in ("required_mws", "constant_mws", names))
                if np.isclose(checksum(table), planes, 1e-12, 1e-9):
                    whole, piece = Piece(2 * event + measure, *columns), table["piece"].to_numpy(int)
                    return Allowed([whole.take(piece == number) for number in range(piece.max(initial=0) + 1)])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def checksum(table: pd.DataFrame) -> float:
    """An edited or emptied table is not used again."""
    values = table[~table["repair"].astype(bool)].drop(columns=["measure", "repair"]).to_numpy(float).ravel()
    return float(np.arcsinh(values) @ (2 + np.sin(np.arange(len(values)))))


def sealed(key: str, table: pd.DataFrame) -> str:
    return json.dumps([*json.loads(key), checksum(table)])
