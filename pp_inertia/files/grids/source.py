"""What the readers of all grid formats share."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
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
    try:
        with quiet_pandapower():
            yield
    except InputError:
        raise
    except Exception as error:  # the converters raise anything on a file that they do not expect
        raise InputError(f"{path} cannot be {what}: {str(error).strip() or repr(error)}") from error


_empty = cache(pp.create_empty_network)


def empty_net(**settings: Any) -> Net:
    """A copy, since making pandapower's empty tables takes longer than reading a small grid."""
    (net := deepcopy(_empty())).update(settings)
    return net


def assemble(entries: dict[str, Any], path: Path) -> Net:
    """A net in today's format. Objects are kept away from the conversion, which expects them alive."""
    net, objects = empty_net(), {}
    for key, value in entries.items():
        if isinstance(net.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"{path}: {key} is not a table. Save the net again with pandapower.to_json.")
        if key == "controller" and "controller" in value:  # pandapower 2.1's name for the column
            value = value.rename(columns={"controller": "object"})
            value = value.assign(**{name: True for name in ["initial_run"] if name not in value})
        if is_object(value) or (isinstance(value, pd.DataFrame) and "object" in value and len(value)):
            objects[key] = value
        else:
            net[key] = value
    if "version" in entries and "format_version" not in entries:
        net["format_version"] = entries["version"]
    with converting(path, "read by this version of pandapower"):
        convert_format(net)
    net.update(objects)
    return net
