"""Work of pandapower that many tests repeat on the way to something else. It is done once for the same input."""

import hashlib
import pickle
import warnings
from collections import OrderedDict

import pandas as pd
from pandapower import io_utils, pandapowerNet

from pp_inertia.adapter import model
from pp_inertia.adapter.network import power_flow
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.errors import Faults
from pp_inertia.examples import GRIDS
from pp_inertia.files import grids
from pp_inertia.files.grids import pandapower_json, psse

RECENT, MOST_BUSES = 64, 300
OURS = ("inertia_", "response_", "res_inertia", "res_response", "res_bus_inertia")


def install(patch):
    if hasattr(pandapowerNet, "create_dataframes"):
        patch.setattr(pandapowerNet, "create_dataframes", _empty_tables(pandapowerNet.create_dataframes))
    patch.setattr(io_utils, "pp_hook", _decoded_empty_tables(io_utils.pp_hook))
    patch.setattr(pandapower_json, "read", _bundled(pandapower_json.read, "*.json"))
    patch.setattr(psse, "read", _bundled(psse.read, "*.raw"))
    for ending in (".raw", ".rawx"):
        patch.setitem(grids.READERS, ending, psse.read)
    patch.setattr(power_flow, "_run", _by_tables(power_flow._run))
    patch.setattr(model, "flat_topology", _sound_topologies(model.flat_topology))


def _empty_tables(build):
    """pandapower builds some hundred for each new or loaded net."""
    snapshots = {}

    def copied(_, data):
        key = repr(data)
        if key not in snapshots:
            snapshots[key] = pickle.dumps({name: _compact(value) for name, value in build(data).items()})
        return pickle.loads(snapshots[key])

    return classmethod(copied)


def _compact(value):
    """A copy of a table has fewer blocks to unpickle."""
    return value.copy() if isinstance(value, pd.DataFrame) else value


def _decoded_empty_tables(decode):
    """They are most of the tables in a file of pandapower."""
    snapshots = {}

    def copied(encoded, *arguments, **options):
        is_table = isinstance(encoded, dict) and encoded.get("_class") == "DataFrame"
        if not (is_table and str(encoded.get("_object")).endswith('"data":[]}')):
            return decode(encoded, *arguments, **options)
        key = repr((encoded, arguments, options))
        if key not in snapshots:
            snapshots[key] = pickle.dumps(_compact(decode(encoded, *arguments, **options)))
        return pickle.loads(snapshots[key])

    return copied


def _bundled(read, pattern):
    """Each test gets a net of its own. A reading that warns is repeated."""
    bundled, snapshots = {path.read_bytes() for path in GRIDS.glob(pattern)}, {}

    def remembered(source):
        if source.data not in bundled or (source.dyr and not source.dyr.is_file()):
            return read(source)
        key = source._replace(path=source.path.name, dyr=source.dyr and source.dyr.read_bytes())
        if key not in snapshots:
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                net = read(source)
            snapshots[key] = None if warned else pickle.dumps(net)
        return pickle.loads(snapshots[key]) if snapshots[key] else read(source)

    return remembered


def _by_tables(work, ignored=()):
    """For work on a net whose result is only read."""
    recent = OrderedDict()

    def remembered(net):
        if len(net["bus"]) > MOST_BUSES:
            return work(net)
        entries = {
            name: value
            for name, value in net.items()
            if not name.startswith(("_", *OURS)) and name not in (*ignored, "std_types")
            if not (isinstance(value, pd.DataFrame) and value.empty)
        }
        try:
            key = hashlib.sha1(pickle.dumps({name: _plain(value) for name, value in entries.items()})).digest()
        except (pickle.PicklingError, AttributeError, TypeError):
            return work(net)
        if key not in recent:
            recent[key] = work(net)
        if len(recent) > RECENT:
            recent.popitem(last=False)
        return recent[key]

    return remembered


def _plain(value):
    """Equal tables may lie in memory in different ways."""
    if not isinstance(value, pd.DataFrame):
        return value
    types = [type(dtype).__name__ for dtype in value.dtypes]
    return list(value), value.index.tolist(), types, value.to_numpy(object).tolist()


def _sound_topologies(flat_topology):
    def sound(net):
        faults = Faults()
        topology = flat_topology(net, faults)
        return None if faults.found else topology

    remembered = _by_tables(sound, UNIT_TABLES)
    return lambda net, faults: remembered(net) or flat_topology(net, faults)
