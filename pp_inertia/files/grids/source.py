"""What the readers of all grid formats share."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format

from pp_inertia.adapter.network.topology import quiet_pandapower
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError
from pp_inertia.files.disk import decode


class Source(NamedTuple):
    """A grid file, and how the user asked for it to be read."""

    path: Path
    data: bytes
    f_hz: float | None
    encoding: str | None
    dyr: Path | None = None

    @property
    def text(self) -> str:
        return decode(self.data, self.path, self.encoding)


def is_object(value: object) -> bool:
    """Whether this is an object that was left as it is in the file."""
    return isinstance(value, dict) and "_module" in value and "_class" in value


@contextmanager
def converting(path: Path, what: str) -> Iterator[None]:
    """Turn any failure into an InputError that says that the file cannot be `what`."""
    try:
        with quiet_pandapower():
            yield
    except InputError:
        raise
    except Exception as error:  # the converters raise anything on a file that they do not expect
        raise InputError(f"{path} cannot be {what}: {str(error).strip() or repr(error)}") from error


def empty_net(**settings: Any) -> Net:
    """A new net from a snapshot, since making pandapower's empty tables takes longer than reading a small grid."""
    net = pickle.loads(_empty_snapshot())
    net.update(settings)
    return net


@cache
def _empty_snapshot() -> bytes:
    """An empty net as bytes, which nothing can change. Deep copies of a net would share its indices."""
    net = pp.create_empty_network()
    # A copy holds the columns of one type in one block, which halves the time of each later copy.
    net.update({name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame)})
    return pickle.dumps(net)


def assemble(entries: dict[str, Any], path: Path) -> Net:
    """A net in today's format. Objects are kept away from the conversion, which expects them alive."""
    net = empty_net()
    objects = {}
    for key, value in entries.items():
        if isinstance(net.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"{path}: {key} is not a table. Save the net again with pandapower.to_json.")
        if key == "controller":
            value = _upgrade_controllers(value)
        if is_object(value) or _is_table_of_objects(value):
            objects[key] = value
        else:
            net[key] = value
    if "version" in entries and "format_version" not in entries:
        net["format_version"] = entries["version"]
    with converting(path, "read by this version of pandapower"):
        convert_format(net)
    net.update(objects)
    return net


def _is_table_of_objects(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) and "object" in value and len(value) > 0


def _upgrade_controllers(table: pd.DataFrame) -> pd.DataFrame:
    """pandapower 2.1 has another name for the column of objects, and no initial_run."""
    if "controller" not in table:
        return table
    table = table.rename(columns={"controller": "object"})
    if "initial_run" not in table:
        table["initial_run"] = True
    return table
