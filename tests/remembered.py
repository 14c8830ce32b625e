"""Builds pandapower's empty tables once, since every test needs hundreds. Nothing of pp_inertia is replaced."""

import pickle

import pandas as pd
from pandapower import io_utils, pandapowerNet


def install(patch):
    if hasattr(pandapowerNet, "create_dataframes"):
        patch.setattr(pandapowerNet, "create_dataframes", _empty_tables(pandapowerNet.create_dataframes))
    patch.setattr(io_utils, "pp_hook", _decoded_empty_tables(io_utils.pp_hook))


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
